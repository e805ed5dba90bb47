import { ROOT } from '@ohmline/harness';
import { chmodSync, readFileSync, statSync, symlinkSync } from 'node:fs';
import { join } from 'node:path';
import { newClient, PENGUINS, scratchPath, stack, unique } from './support/shared.js';

function commandLine() {
  const bucket = unique('cli');
  const start = (...args) => stack.start([...args, '--bucket', bucket], { cwd: join(ROOT, 'examples') });
  return { start, om: (...args) => start(...args).output(), client: newClient().inBucket(bucket) };
}

it('does the main job', async () => {
  const { om } = commandLine();

  expect(await om('datasets', 'put', PENGUINS, 'penguins')).toMatch(
    /^Stored data\/penguins@\w+: 344 rows, 8 columns/,
  );
  await om('models', 'put', 'penguin_pipeline.build', 'species');
  const id = await om(
    'runtime',
    'model',
    'species',
    'fit',
    'penguins[^species]',
    'penguins[species]',
    '--require',
    'cpu',
    '--async',
  );
  const fitted = JSON.parse(await om('runtime', 'result', id.trim()));
  const file = scratchPath('species.joblib');
  await om('models', 'get', 'species', file);
  await om('models', 'put', file, 'copy');

  expect(JSON.parse(await om('models', 'metadata', 'species'))).toMatchObject({
    kind: 'sklearn.joblib',
    version: fitted.version,
  });
  expect(JSON.parse(await om('runtime', 'model', 'copy', 'predict', 'penguins')).at(-1)).toBe('Chinstrap');
  expect(JSON.parse(await om('models', 'list', '--json'))).toEqual(['copy', 'species']);
});

it('appends a table, replaces it on request, and writes chosen columns back', async () => {
  const { om } = commandLine();
  const input = scratchPath('in.csv', 'a;b\n1;x\n');
  const output = scratchPath('out.csv');
  await om('datasets', 'put', input, 't');
  await om('datasets', 'put', input, 't', '--csv', 'sep=;');
  await om('datasets', 'get', 't[b,a]', output);
  expect(readFileSync(output, 'utf8')).toBe('b,a\nx,1\nx,1\n');

  await om('datasets', 'put', input, 't', '--replace');
  expect(JSON.parse(await om('datasets', 'metadata', 't')).table.rows).toBe(1);
});

it('keeps every digit of a long integer in an argument', async () => {
  const { om, client } = commandLine();
  await om('datasets', 'put', PENGUINS, 't', '--attribute', 'id=9007199254740993', '--attribute', 'small=12');
  expect((await client.datasets.metadata('t')).attributes).toEqual({ id: 9007199254740993n, small: 12 });
});

it('writes through a link, and leaves a private file private', async () => {
  const { om } = commandLine();
  const file = scratchPath('private.csv', 'old');
  const link = scratchPath('link.csv');
  chmodSync(file, 0o600);
  symlinkSync(file, link);
  await om('datasets', 'put', PENGUINS, 't');
  await om('datasets', 'get', 't', link);
  expect(readFileSync(file, 'utf8')).toMatch(/^species,/);
  expect(statSync(file).mode & 0o777).toBe(0o600);
});

it('refuses a filter that would take the place of another', async () => {
  const filters = ['--filter', 'sex__ne=male', '--filter', 'sex__ne=female'];
  expect(await commandLine().start('datasets', 'get', 't', 'out.csv', ...filters).exited).toMatchObject({
    code: 1,
    stderr: expect.stringContaining('given twice'),
  });
});

it('keeps a file as it is, and drops it', async () => {
  const { om, start } = commandLine();
  const output = scratchPath('copy');
  await om('datasets', 'put', PENGUINS, 'raw', '--format', 'binary');
  await om('datasets', 'get', 'raw', output);
  expect(readFileSync(output).equals(readFileSync(PENGUINS))).toBe(true);

  expect(await om('datasets', 'exists', 'raw')).toBe('true\n');
  await om('datasets', 'drop', 'raw');
  await om('datasets', 'drop', 'raw', '--force');
  expect(await start('datasets', 'exists', 'raw').exited).toMatchObject({ code: 1, stdout: 'false\n' });
});

it('shows stored text without letting it drive the terminal', async () => {
  const { om, client } = commandLine();
  await client.datasets.put([{ x: 1 }], 't', { attributes: { docs: 'red \u001b[31m' } });
  expect(await om('datasets', 'docs', 't')).toBe('red \\x1b[31m\n');
});

it.each([
  [['datasets', 'put', 'absent.csv', 't'], /"absent\.csv" does not exist/],
  [['datasets', 'put', 'absent.bin', 't'], /"absent\.bin" does not exist/],
  [['datasets', 'put', 'data', 't'], /is a folder/],
  [['datasets', 'get', 'absent', 'out.csv'], /has no "data\/absent"/],
  [['datasets', 'drop', 'absent'], /has no "data\/absent"/],
  [['models', 'put', 'penguin_pipeline.absent', 'm'], /has no attribute 'absent'/],
  [['runtime', 'result', 'nonsense'], /has no task "nonsense"/],
])('om %j fails with one line', async (args, message) => {
  const { code, stderr } = await commandLine().start(...args).exited;
  expect(code).toBe(1);
  expect(stderr.trim().split('\n')).toEqual([
    expect.stringMatching(new RegExp(`^\\*\\*\\* ERROR .*${message.source}`)),
  ]);
});
