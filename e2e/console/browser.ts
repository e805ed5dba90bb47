import { ROOT } from '@ohmline/harness';
import { execFileSync } from 'node:child_process';
import { mkdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { chromium } from 'playwright-core';

const AXE = readFileSync(join(ROOT, 'node_modules/axe-core/axe.min.js'), 'utf8');
/** Where to leave a picture of each view that is checked. */
const SCREENSHOTS = process.env.CONSOLE_SCREENSHOTS;

export function launchBrowser() {
  const executablePath = execFileSync(
    'sh',
    ['-c', 'command -v chromium || command -v chromium-browser || command -v google-chrome'],
    { encoding: 'utf8' },
  ).trim();
  return chromium.launch({
    executablePath,
    args: ['--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1'],
  });
}

/** A window of 1024 px that notes whatever a page complains of, and whatever it asks of another host. */
export class Visit {
  readonly problems = [];
  page;

  constructor(private readonly om) {}

  async open(browser, link?) {
    const context = await browser.newContext({
      viewport: { width: 1024, height: 768 },
      locale: 'en-GB',
      timezoneId: 'UTC',
    });
    this.page = await context.newPage();
    this.page.setDefaultTimeout(40_000);
    this.page.on('console', (message) => message.type() === 'error' && this.problems.push(message.text()));
    this.page.on('pageerror', (error) => this.problems.push(error.message));
    this.page.on(
      'request',
      (request) =>
        /^(?:data:|about:)/.test(request.url()) ||
        request.url().startsWith(this.om.url) ||
        this.problems.push(request.url()),
    );
    await this.page.goto(link ?? (await this.om.access.consoleLink()));
    await this.page.getByRole('heading', { level: 1 }).waitFor();
    return this;
  }

  go(view, query = {}) {
    return this.page.goto(`${this.om.url}/b/${this.om.bucket}/${view}?${new URLSearchParams(query)}`);
  }

  panel(name) {
    return this.page.getByRole('article', { name, exact: true });
  }

  button(name) {
    return this.page.getByRole('button', { name, exact: typeof name === 'string' });
  }

  sees(text, within = this.page) {
    return within.getByText(text).filter({ visible: true }).first().waitFor();
  }

  async settled() {
    await this.page.getByRole('heading', { level: 1 }).waitFor();
    await this.page.waitForFunction(() => !document.querySelector('[aria-busy=true]'));
  }

  /** Light and dark: nothing serious from axe, nothing too wide, and no error so far. */
  async check(name) {
    const { page } = this;
    await this.settled();
    await page.evaluate(AXE);
    for (const colorScheme of ['dark', 'light']) {
      await page.emulateMedia({ colorScheme, reducedMotion: 'reduce' });
      await page.evaluate(() =>
        Promise.allSettled(document.getAnimations().map((animation) => animation.finished)),
      );
      // A notebook's frame runs no script, not even axe's.
      const options = { iframes: false, preload: false, resultTypes: ['violations'] };
      // The two schemes differ in their colours alone, so the other rules run once.
      const rules = colorScheme === 'dark' && { runOnly: ['color-contrast', 'link-in-text-block'] };
      const { violations } = await page.evaluate((all) => globalThis.axe.run(document, all), {
        ...options,
        ...rules,
      });
      const serious = violations.filter(({ impact }) => ['serious', 'critical'].includes(impact));
      if (SCREENSHOTS) {
        mkdirSync(SCREENSHOTS, { recursive: true });
        await page.screenshot({
          path: join(SCREENSHOTS, `${name}-${colorScheme}.png`),
          fullPage: true,
          caret: 'initial',
        });
      }
      expect(
        serious.flatMap(({ id, nodes }) =>
          nodes.map(({ html, failureSummary }) => `${colorScheme} ${id}: ${html} ${failureSummary}`),
        ),
      ).toEqual([]);
    }
    expect(await page.evaluate(() => document.documentElement.scrollWidth)).toBeLessThanOrEqual(1024);
    expect(await page.getByRole('alert').allTextContents()).toEqual([]);
    expect(this.problems).toEqual([]);
  }

  close() {
    return this.page.context().close();
  }
}
