import { readFileSync } from 'node:fs';
import { NdArray, Task, TaskFailedError } from 'ohmline';
import { Gate } from './support/gate.js';
import { returned } from './support/scripts.js';
import { newClient, python, scratchPath } from './support/shared.js';

const MODULE = `
import { appendFileSync, readFileSync } from 'node:fs';
import { Ohmline } from 'ohmline';

const om = new Ohmline();
const task = (name: string, options = {}) => om.task(import.meta.url, name, options);

export const echo = (value: unknown) => value;

export function invert(x: number, scale = 1) {
  if (x === 0) throw new RangeError('no inverse');
  return scale / x;
}

export function note(path: string, name: string) {
  appendFileSync(path, name);
  return readFileSync(path, 'utf8').split(name).length - 1;
}

export async function workflow(path: string) {
  const children = await Promise.all(['a', 'b', 'a'].map((name) => task('note').submit(path, name)));
  await Promise.all(children.map((child) => child.get()));
  const large = await task('echo').submit(new Uint8Array(200_000));
  if (note(path, 'w') === 1) process.exit(1);
  return task('echo').submit([await task('invert').map([1, 2]), (await large.get()).length]);
}

export async function failing() {
  return (await task('invert').submit(0)).get();
}

export async function resumable() {
  const current = om.runtime.current();
  const saved = await current.lastCheckpoint();
  if (saved) return [current.attempt, saved];
  for (const epoch of [1, 2]) await current.checkpoint({ epoch });
  throw new Error('the node is gone');
}`;

function setUp() {
  const om = newClient();
  const path = scratchPath('tasks.ts', MODULE);
  return { om, task: (name, options?) => om.task(path, name, options) };
}

const resultOf = async (submitted) => (await submitted).get();

it("a module's exports take values, tasks and large data, and the module is stored once", async () => {
  const { om, task } = setUp();
  const values = {
    plain: [1n, new Date(0), new Map([[1, 'a']]), { $task: 'text' }, null],
    bytes: new Uint8Array(100_000).fill(7),
    array: new NdArray(new Float32Array([1, 2])),
    long: 'x'.repeat(300_000),
  };
  const first = await task('echo').submit(values.plain);
  expect(first).toBeInstanceOf(Task);
  expect(await resultOf(task('echo').submit({ ...values, plain: first }))).toEqual(values);
  expect(await om.scripts.list({ includeTemp: true })).toHaveLength(1);
  await expect(task('missing').submit()).rejects.toThrow(/has no export "missing". Its exports are "echo"/);
  expect(om.runtime.current()).toBeNull();
});

it('a map keeps its order, and can tolerate failures', async () => {
  const invert = setUp().task('invert');
  await expect(resultOf(invert.map([1, 0]))).rejects.toMatchObject({
    type: 'RangeError',
    traceback: expect.stringContaining('invert'),
  });
  const items = Array.from({ length: 300 }, (_, number) => number);
  const [failed, ...others] = await resultOf(invert.map(items, { returnExceptions: true, args: [2] }));
  expect(failed).toBeInstanceOf(TaskFailedError);
  expect(others).toEqual(items.slice(1).map((x) => 2 / x));
});

it('a map runs no more items at once than it may', async () => {
  const om = newClient();
  const gate = await Gate.open();
  const wait = om.task(
    scratchPath('wait.mjs', `export async function wait(x) { ${gate.javascript}; return x; }`),
    'wait',
  );
  const map = await wait.map([0, 1, 2], { maxRunning: 1 });
  for (const position of [0, 1, 2]) {
    const visitor = await gate.nextVisitor();
    const infos = await Promise.all((await map.steps()).map((step) => step.info()));
    expect(
      infos.slice(position + 1).filter(({ waitingReason }) => !waitingReason.includes('earlier steps')),
    ).toEqual([]);
    expect(infos[position].status).toBe('STARTED');
    visitor.release();
  }
  expect(await map.get()).toEqual([0, 1, 2]);
  gate.close();
});

it('a stored workflow that starts again finds its children', async () => {
  const { om, task } = setUp();
  const calls = scratchPath('calls', '');
  await om.scripts.put(task('workflow', { priority: 2 }), 'nightly');
  const run = await om.runtime.script('nightly').run([calls]);
  expect(await returned(run)).toEqual([[1, 0.5], 200_000]);
  expect([...readFileSync(calls, 'utf8')].sort().join('')).toBe('aabww');
  expect(await run.info()).toMatchObject({ attempts: 2, priority: 2 });
  expect(await run.steps()).toHaveLength(6);
});

it("a workflow fails with its child's error, and says which child that was", async () => {
  const workflow = await setUp().task('failing').submit();
  const error = await workflow.get().catch((thrown) => thrown);
  const [child] = await workflow.steps();
  expect(error).toMatchObject({ type: 'RangeError', stepId: child.id, stepSummary: 'call invert' });
});

it('a checkpoint reaches the next attempt', async () => {
  const resumable = setUp().task('resumable', { retries: 1, retryDelaySeconds: 0 });
  expect(await resultOf(resumable.submit())).toEqual([2, { epoch: 2 }]);
});

it("a Python function's tables and arrays reach TypeScript, and its other objects are refused by name", async () => {
  const { om, task } = setUp();
  const output = await python(
    om,
    `import numpy, pandas
print(om.task(lambda: [pandas.DataFrame({"a": [1]}), numpy.ones(2)]).submit().id, om.task(lambda: {1}).submit().id)`,
  );
  const [portable, pickled] = await Promise.all(
    output
      .trim()
      .split(' ')
      .map((id) => om.runtime.task(id)),
  );
  expect(await resultOf(task('echo').submit(portable))).toEqual([
    [{ a: 1 }],
    new NdArray(new Float64Array([1, 1])),
  ]);
  await expect(pickled.get()).rejects.toThrow('holds a Python object');
});
