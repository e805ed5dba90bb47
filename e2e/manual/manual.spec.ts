import { Program, ROOT } from '@ohmline/harness';
import { cpSync, existsSync, readdirSync, readFileSync, writeFileSync } from 'node:fs';
import { delimiter, dirname, join } from 'node:path';
import { LocalStack } from '../support/local-stack.js';

const PAGES = [
  'README.md',
  'CONTRIBUTING.md',
  ...readdirSync(join(ROOT, 'docs'))
    .filter((name) => name.endsWith('.md'))
    .map((name) => `docs/${name}`),
];
/** These pages' snippets are whole programs. The others' take the stored objects and these names for granted. */
const SELF_CONTAINED = ['README.md', 'docs/tutorial.md'];
const GIVEN = {
  om: 'import ohmline as om',
  ohmline: 'import ohmline',
  Path: 'from pathlib import Path',
  date: 'from datetime import date',
  timedelta: 'from datetime import timedelta',
  LogisticRegression: 'from sklearn.linear_model import LogisticRegression',
  frame: 'from manual_content import frame',
  regions: 'regions = ["north", "south"]',
  rows: 'rows = [[47.5, 15, 218, 4950]]',
  other_url: 'import os; other_url, other_key = os.environ["OHMLINE_URL"], os.environ["OHMLINE_API_KEY"]',
};

/** As Python or Node prints one. */
const STACK_TRACE = /Traceback|^ +at .*:\d+:\d+\)?$/m;

const read = (page) => readFileSync(join(ROOT, page), 'utf8');

/** Only what the code mentions, because importing pandas and scikit-learn takes longer than most snippets do. */
function withGivenNames(code) {
  const needed = Object.keys(GIVEN).filter((name) => new RegExp(`\\b${name}\\b`).test(code));
  return [...needed.map((name) => GIVEN[name]), code].join('\n');
}

/** A snippet that needs what a test does not have follows a comment that says so. */
function snippetsOf(page) {
  return [...read(page).matchAll(/(<!-- not run: .* -->\n\n)?```(python|sh|ts)\n([^]*?)```/g)]
    .filter(([, isLeftOut]) => !isLeftOut)
    .map(([, , language, code]) => ({ language, code }));
}

describe('the snippets', () => {
  const stack = new LocalStack();
  const cwd = join(stack.home, 'work');
  const start = (command, args, bucket) => {
    const PATH = [join(ROOT, 'node_modules/.bin'), process.env.PATH].join(delimiter);
    return new Program(command, args, {
      cwd,
      env: { ...stack.env, ...stack.variables, PATH, CURL_HOME: cwd, OHMLINE_BUCKET: bucket },
    });
  };

  beforeAll(async () => {
    await stack.up('--labels', 'default,cpu,gpu');
    cpSync(join(ROOT, 'examples'), join(cwd, 'examples'), { recursive: true });
    cpSync(join(ROOT, 'e2e/manual/manual_content.py'), join(cwd, 'manual_content.py'));
    writeFileSync(join(cwd, '.curlrc'), 'fail-with-body\n');
    await start(stack.variables.OHMLINE_PYTHON, ['manual_content.py'], 'default').output();
  }, 300_000);
  afterAll(() => stack.remove());

  it.each(PAGES.filter((page) => snippetsOf(page).length > 0))(
    'of %s run',
    async (page) => {
      const isWhole = SELF_CONTAINED.includes(page);
      const bucket = isWhole ? page.replace(/\W/g, '-').toLowerCase() : 'default';
      const sdk = `import { col, connect, or } from '${join(ROOT, 'entry/index.js')}'; const om = await connect();\n`;
      const commands = {
        python: (code) => [stack.variables.OHMLINE_PYTHON, ['-c', isWhole ? code : withGivenNames(code)]],
        sh: (code) => ['bash', ['-e', '-o', 'pipefail', '-c', code]],
        ts: (code) => [process.execPath, ['--input-type=module', '-e', sdk + code]],
      };
      let output = '';

      for (const { language, code } of snippetsOf(page)) {
        const snippet = start(...commands[language](code), bucket);
        output += await snippet.output();
        // A thread, or a handler at exit, can fail without changing the exit code.
        expect(snippet.stdout + snippet.stderr).not.toMatch(STACK_TRACE);
      }

      // A comment such as "# prints Gentoo" is a promise.
      for (const [, promised] of read(page).matchAll(/# prints (.*)/g)) expect(output).toContain(promised);
    },
    240_000,
  );
});

it.each(PAGES)('the links of %s lead somewhere', (page) => {
  const broken = [...read(page).matchAll(/\]\((?!https?:)([^)#]*)(?:#([^)]+))?\)/g)].filter(
    ([, path, anchor]) => {
      const target = path ? join(dirname(page), path) : page;
      if (!existsSync(join(ROOT, target))) return true;
      const headings = anchor
        ? [...read(target).matchAll(/^#+ (.*)/gm)].map(([, title]) =>
            title
              .toLowerCase()
              .replace(/[^\w -]/g, '')
              .replaceAll(' ', '-'),
          )
        : [];
      return anchor && !headings.includes(anchor);
    },
  );
  expect(broken.map(([link]) => link)).toEqual([]);
});
