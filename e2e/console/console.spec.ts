import { Program } from '@ohmline/harness';
import { Ohmline } from 'ohmline';
import { Gate } from '../support/gate.js';
import { putPythonScript, putScript } from '../support/scripts.js';
import { newClient, scratchPath, stack, variablesFor } from '../support/shared.js';
import { launchBrowser, Visit } from './browser.js';

const MARKUP = '<img src=x onerror="alert(1)">';
const PLOT = `from IPython.display import HTML, SVG, display
display(SVG('<svg xmlns="http://www.w3.org/2000/svg" width="240" height="80"><path d="M0 70 60 40 120 50 180 15 240 5" fill="none" stroke="teal" stroke-width="3"/></svg>'))
display(HTML('<b>Sales are up</b>'))`;
const om = newClient();
let browser, gate, visit, page;

const withRole = async (role) =>
  new Ohmline({
    url: om.url,
    bucket: om.bucket,
    apiKey: (await om.access.createKey({ role, name: `a ${role}er` })).secret,
  });
const cellsOf = (panel, column) =>
  visit.panel(panel).locator(`tbody td:nth-child(${column})`).allTextContents();

beforeAll(async () => {
  const env = variablesFor(om);
  [browser, gate] = await Promise.all([launchBrowser(), Gate.open()]);
  await Promise.all([
    new Program(process.execPath, ['examples/dist/main-job.js'], { env }).output(),
    new Program(env.OHMLINE_PYTHON, ['e2e/console/console_content.py'], { env }).output(),
    putPythonScript(om, 'clean', `print('reading ${MARKUP}')\nraise ValueError('the file has no header')`),
    putScript(om, 'step', 'return 1;'),
    putScript(
      om,
      'held',
      `console.log('before the gate'); ${gate.javascript}; console.log('after the gate');`,
    ),
    om.jobs.create(PLOT, 'report'),
  ]);
}, 400_000);
afterAll(async () => {
  gate.close();
  await browser.close();
});
beforeEach(async () => ({ page } = visit = await new Visit(om).open(browser)));
afterEach(() => visit.close());

describe('signing in', () => {
  it('by a link leaves the key in no address, and out of the reach of scripts', async () => {
    const cookies = await page.context().cookies();

    expect(page.url()).toBe(`${om.url}/b/${om.bucket}/overview`);
    expect(await page.evaluate(() => [document.cookie, localStorage.length, sessionStorage.length])).toEqual([
      '',
      0,
      0,
    ]);
    expect(cookies).toMatchObject([{ httpOnly: true, sameSite: 'Strict' }]);
    expect(cookies[0].value + (await om.access.consoleLink())).not.toContain(stack.endpoint.apiKey);
    // As a form of another site would send it.
    const plain = await fetch(`${om.url}/api/v1/ping`, {
      headers: { cookie: `${cookies[0].name}=${cookies[0].value}` },
    });
    expect(plain.status).toBe(401);
  });

  it('with a key works by keyboard, after signing out', async () => {
    await visit.button('Sign out').click();
    await visit.sees('Sign in to Ohmline');
    await visit.check('sign-in');

    await page.keyboard.press('Tab');
    await page.keyboard.type(`${(await withRole('read')).connection.endpoint.apiKey}\n`);

    await visit.sees('Recent failures');
    expect(page.url()).toBe(`${om.url}/b/${om.bucket}/overview`);
  });

  it('by a link that is not valid says what to do', async () => {
    const other = await new Visit(om).open(browser, `${om.url}/#ticket=old`);
    expect(await other.page.getByRole('alert').textContent()).toContain('"om console" prints a new one');
    await other.close();
  });
});

it('an empty bucket shows three commands, which fill it, and each view says that it is empty', async () => {
  const empty = newClient();
  const other = await new Visit(empty).open(browser);
  const commands = (await other.panel('This bucket is empty').locator('pre').textContent()).split('\n');
  await other.check('empty');
  for (const view of ['Datasets', 'Models', 'Tasks', 'Notebooks', 'Experiments']) {
    await other.page.getByRole('link', { name: view }).press('Enter');
    await other.sees(new RegExp(`There are no (such )?${view}`, 'i'));
  }

  for (const command of commands) await stack.om(...command.split(' ').slice(1));

  expect([commands.length, await empty.models.list()]).toEqual([3, ['forest']]);
  await other.page.getByLabel('Bucket').selectOption(om.bucket);
  await other.page.waitForURL(`**/b/${om.bucket}/overview`);
  await other.close();
});

it('the overview has workers, failures and the next runs', async () => {
  await om.runtime.job('report').schedule('daily, at 06:00');
  await (await om.runtime.script('clean').run()).get().catch(() => undefined);
  const waiting = await om.runtime.require('tpu').script('step').run();

  await visit.go('overview');
  await visit.sees('ValueError', visit.panel('Recent failures'));
  await visit.sees('report.ipynb', visit.panel('Next scheduled runs'));
  await visit.check('overview');
  await visit.panel('Labels').getByRole('row', { name: 'tpu' }).getByRole('link', { name: '1' }).click();
  await page.getByRole('link', { name: 'scripts/step' }).click();
  await visit.sees('No worker has the label "tpu"');
  await visit.button('Cancel').click();

  await visit.sees('cancelled');
  expect((await waiting.info()).status).toBe('CANCELLED');
});

describe('a dataset', () => {
  it('is found, paged, filtered and drawn', async () => {
    await visit.go('datasets');
    await visit.check('datasets');
    await page.getByLabel('Name contains').fill('PENG');
    await page.keyboard.press('Enter');
    await page.getByRole('link', { name: 'orders' }).waitFor({ state: 'detached' });
    await page.getByRole('link', { name: 'penguins/all' }).click();
    await visit.sees('Page 1 of 29, 344 rows');
    await visit.check('dataset');
    expect(await visit.panel('Distributions').getByRole('img').first().getAttribute('aria-label')).toBe(
      'Adelie: 152, Gentoo: 124, Chinstrap: 68',
    );
    expect(
      await visit
        .panel('Distributions')
        .getByRole('figure', { name: 'body_mass_g' })
        .getByRole('img')
        .getAttribute('aria-label'),
    ).toMatch(/^2500: 9, 3000: 62, /);

    await page.getByLabel('Column').selectOption('body_mass_g');
    await page.getByLabel('Condition').selectOption('gte');
    await page.getByLabel('Value').fill('5000');
    await visit.button('Add filter').click();
    await visit.sees('Page 1 of 6, 67 rows');
    await visit.button('Last').click();
    await page.reload();

    await visit.sees('Page 6 of 6, 67 rows');
    await visit.settled();
    expect(await cellsOf('Preview', 1)).toEqual(Array(7).fill('Gentoo'));
  });

  it('is uploaded, and its name and cells stay text', async () => {
    const name = `a/${MARKUP} %2F&#`;
    await visit.go('datasets');
    await page
      .getByLabel('File', { exact: true })
      .setInputFiles(
        scratchPath(
          'sales.csv',
          `${MARKUP.replaceAll('"', '')};id;day\n<b>x</b>;9007199254740993;2026-01-02\n`,
        ),
      );
    await page.getByLabel('Name', { exact: true }).fill(name);
    await visit.button('Upload').click();
    await page.getByRole('status').getByRole('link', { name }).click();

    await visit.sees('9007199254740993');
    await visit.check('uploaded');
    expect(await page.getByRole('heading', { level: 1 }).textContent()).toBe(name);
    expect(await cellsOf('Preview', 1)).toEqual(['<b>x</b>']);
    await om.datasets.drop(name);
  });

  it('shows a loading state, and an error that can be tried again', async () => {
    const held = new Promise((resolve) => page.route('**/GetMetadata', resolve, { times: 1 }));
    await visit.go('dataset', { name: 'late' });
    await visit.sees('Loading');
    await (await held).continue();
    expect(await page.getByRole('alert').textContent()).toContain('has no "data/late"');

    await om.datasets.importFile(scratchPath('late.csv', 'x\n1\n'), 'late');
    await visit.button('Try again').click();

    await visit.sees('Page 1 of 1, 1 row');
  });
});

it('a model has its lineage, takes a tag, and predicts as its curl line does', async () => {
  await visit.go('models');
  await visit.check('models');
  await page.getByRole('link', { name: 'species' }).click();
  await page.getByLabel('Tag').fill('production');
  await visit.button(/^Move it/).click();
  await visit.sees('production', visit.panel('Versions').locator('tbody'));
  for (const [name, value] of Object.entries({
    island: "Biscoe's",
    bill_length_mm: '47.5',
    bill_depth_mm: '15',
    flipper_length_mm: '218',
    body_mass_g: '4950',
  }))
    await page.getByLabel(name).fill(value);
  await visit.button('Predict').click();

  await visit.sees('The model answers ["Gentoo"]');
  await visit.sees('fit models/species', visit.panel('Lineage'));
  await visit.check('model');
  const curl = await visit.panel('Try a prediction').locator('pre').textContent();
  expect(
    JSON.parse(await new Program('sh', ['-c', curl], { env: variablesFor(om) }).output()).result,
  ).toEqual(['Gentoo']);
  expect((await om.models.metadata('species')).tags).toContain('production');
});

describe('a task', () => {
  it('is followed while it runs', async () => {
    const task = await om.runtime.script('held').run();
    const visitor = await gate.nextVisitor();
    await visit.go('task', { id: task.id });
    await visit.sees('before the gate');
    await visit.sees('started');

    visitor.release();

    await visit.sees('success');
    await visit.sees('after the gate');
    expect(await page.getByRole('log').locator('div').allTextContents()).toEqual([
      'before the gate',
      'after the gate',
    ]);
  });

  it('that failed shows its traceback, and is retried by a writer alone', async () => {
    const task = await om.runtime.script('clean').run();
    const reader = await new Visit(await withRole('read')).open(browser);
    for (const each of [reader, visit]) {
      await each.go('task', { id: task.id });
      await each.sees('Traceback', each.panel('Failure'));
      await each.sees(`reading ${MARKUP}`, each.panel('Log'));
    }
    await visit.check('task');

    await visit.button('Retry').click();

    await page.getByRole('cell', { name: '2', exact: true }).waitFor();
    for (const [view, query] of [
      ['task', { id: task.id }],
      ['datasets'],
      ['model', { name: 'species' }],
      ['notebook', { name: 'report' }],
    ]) {
      await reader.go(view, query);
      await reader.settled();
      expect(
        await reader.page
          .locator('button, nav a')
          .filter({ hasText: /Retry|Upload|Move it|Run now|Keys|Audit/ })
          .allTextContents(),
      ).toEqual([]);
    }
    await reader.close();
  });

  it('that is a workflow lists its children, and links to the one that failed', async () => {
    const source = `import { Ohmline } from 'ohmline';
export const child = () => { throw new Error('no rows'); };
export const parent = () => new Ohmline().task(import.meta.url, 'child').submit();`;
    const task = await om.task(scratchPath('flow.mjs', source), 'parent').submit();
    await expect(task.get()).rejects.toThrow('no rows');
    const [child] = await task.steps();

    await visit.go('task', { id: task.id });
    await page.getByRole('heading', { name: 'Children' }).waitFor();
    await visit.check('workflow');
    await page.getByText('It began in').getByRole('link').click();
    await page.waitForURL(`**id=${child.id}`);
  });

  it('of several steps is drawn as a graph', async () => {
    const task = await om.runtime
      .mapreduce((steps) => [1, 2, 3, 4].map(() => steps.script('step').run()))
      .run();
    await task.get();

    await visit.go('task', { id: task.id });
    await visit.check('pipeline');

    expect([
      await page.locator('.react-flow__node').count(),
      await page.locator('.react-flow__edge').count(),
    ]).toEqual([4, 3]);
    await page.locator('.react-flow__node a').last().click();
    await page.waitForURL(`**id=${task.id}.3`);
    await visit.go('tasks');
    await visit.check('tasks');
  });
});

it("a notebook shows its schedule, a map's progress and a result with its plot", async () => {
  await om.runtime.job('report').schedule('daily, at 06:00');
  await om.runtime.job('report').map([1, 2]);
  await visit.go('notebook', { name: 'report' });
  await visit.button('Run now').click();
  await visit.sees('success');
  await visit.go('notebooks');
  await visit.check('notebooks');
  expect(await page.locator('tbody a').allTextContents()).toEqual(['report.ipynb']);

  await page.getByRole('link', { name: 'report.ipynb' }).click();
  await page.getByRole('link', { name: 'Result' }).first().click();

  await page.frameLocator('iframe').locator('img').waitFor();
  await visit.sees('2 of 2 tasks done');
  await visit.sees('06:00', visit.panel('Schedule'));
  await visit.check('notebook');
  expect(await cellsOf('Schedule', 1)).toHaveLength(4);
  expect(await page.evaluate(() => document.querySelector('iframe').contentDocument)).toBeNull();
});

it('an experiment sorts its runs, overlays their curves, and shows drift', async () => {
  await visit.go('experiments');
  await visit.check('experiments');
  await page.getByRole('link', { name: 'tuning' }).click();
  await visit.button('loss').press('Enter');
  await page.locator('th[aria-sort=ascending]').waitFor();
  await visit.sees('by the test ks');
  await visit.check('experiment');
  expect((await cellsOf('Runs', 4)).slice(0, 4)).toEqual(['0.1', '0.05', '0.5', '0.01']);

  await page.getByRole('checkbox', { name: 'run 2' }).press('Space');

  await visit
    .panel('Metrics')
    .getByRole('figure', { name: 'loss' })
    .getByRole('img', { name: /^Run 4 ends at 0.3\d+, Run 3 ends at 0.1\d+, Run 1 ends/ })
    .waitFor();
  await visit.settled();
  expect([
    await visit.panel('Profiles').getByRole('img').count(),
    await visit.panel('Drift').getByRole('img').count(),
  ]).toEqual([1, 2]);
});

it("the links that MLflow's client prints open the run, and the experiment", async () => {
  const exp = await om.runtime.experiment('tuning');
  const link = `${om.url}/buckets/${om.bucket}/#/experiments/${exp.experimentId}`;

  await page.goto(`${link}/runs/${(await exp.summary(2)).id}`);

  await visit
    .panel('Metrics')
    .getByRole('img', { name: /^Run 2 ends at [\d.]+$/ })
    .first()
    .waitFor();
  expect(await cellsOf('Runs', 1)).toEqual([' 2: run 2']);
  await page.goto(link);
  await page.getByRole('checkbox', { name: 'run 4' }).waitFor();
  expect(await page.getByRole('heading', { level: 1 }).textContent()).toBe('tuning');
});

it('an admin makes and revokes a key, and finds both in the audit log', async () => {
  await visit.go('keys');
  await page.getByLabel('Whose it is').fill('checkout');
  await visit.button('Create').click();
  const apiKey = await page.getByRole('status').locator('pre').textContent();
  expect(await new Ohmline({ url: om.url, bucket: om.bucket, apiKey }).access.whoAmI()).toMatchObject({
    role: 'predict',
  });
  await visit.check('keys');

  page.once('dialog', (dialog) => dialog.accept());
  await page.getByRole('row', { name: 'checkout' }).getByRole('button').click();
  await visit.sees('revoked');
  await page.getByRole('link', { name: 'Audit log' }).click();

  await visit.sees('AccessService.RevokeKey');
  await visit.sees('AccessService.CreateKey');
  await visit.check('audit');
});

it("the REST API's page works without another host", async () => {
  await page.goto(`${om.url}/api/docs`);
  await visit.sees('List the datasets');
  expect(visit.problems).toEqual([]);
});
