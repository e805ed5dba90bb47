import { readFileSync } from 'node:fs';
import { Gate } from './support/gate.js';
import { latestResult, outputsOf, textsOf } from './support/notebooks.js';
import { collected, putScript } from './support/scripts.js';
import { newClient, scratchPath, stack, variablesFor } from './support/shared.js';

const TYPESCRIPT = { language: 'typescript' };

describe('a notebook', () => {
  it('has one name, with or without its extension', async () => {
    const om = newClient();
    const other = newClient();
    await om.jobs.create('1', 'a');
    await om.jobs.put(await om.jobs.get('a.ipynb'), 'a.ipynb');
    expect(await om.jobs.revisions('a')).toHaveLength(2);
    expect(await om.jobs.help('a')).toMatch(/Jupyter/);
    await om.jobs.rename('a', 'b');
    await om.jobs.promote('b', other.jobs, { asName: 'c' });
    expect([await om.jobs.list(), await other.jobs.list()]).toEqual([['b.ipynb'], ['c.ipynb']]);
    await om.jobs.drop('b');
    expect(await om.jobs.exists('b')).toBe(false);
  });

  it('that is not valid is refused', async () => {
    await expect(newClient().jobs.put(Buffer.from('{"cells": ['), 'a.ipynb')).rejects.toThrow(/not JSON/);
  });
});

describe('a run', () => {
  it.each([
    ['python', 'import sys; sys.exit(0)', 'OK'],
    ['python', 'exit()', 'OK'],
    ['python', 'import sys; sys.exit(3)', 'ERROR'],
    ['typescript', 'process.exit(0)', 'OK'],
  ])('in %s stops at %s, and is %s', async (language, code, status) => {
    const om = newClient();
    await om.jobs.create([code, '"never"'], 'n', { language });
    await (await om.runtime.job('n').run()).get().catch((error) => expect(error.type).toBe('SystemExit'));

    const [exiting, later] = (await latestResult(om, 'n')).cells;
    const hasError = exiting.outputs.some(({ output_type: type }) => type === 'error');
    expect([hasError, later.execution_count]).toEqual([status === 'ERROR', null]);
    expect(await collected(om.jobs.runs('n'))).toMatchObject([{ status }]);
  });

  it('keeps the numbers and keys of a JSON output', async () => {
    const om = newClient();
    await om.jobs.create("display({'application/json': {'id': 2**53 + 1, '9': 2.0, '1': 1}}, raw=True)", 'n');
    const { name } = await (await om.runtime.job('n').run()).get();
    const textOf = async (job) => (await (await om.jobs.get(job, { raw: true })).text()).replace(/\s/g, '');
    await om.jobs.put(await om.jobs.get(name), 'copy');

    expect(await textOf(name)).toContain('{"id":9007199254740993,"9":2.0,"1":1}');
    expect(await textOf('copy')).toContain('{"id":9007199254740993,"9":2');
  });

  it.each([
    [
      'python',
      'print("seen" in globals()); seen = 1; import os; print(os.environ["OHMLINE_API_KEY"]); om.datasets.put(om.datasets.get("in"), "out");',
      'False\n[key]\n',
    ],
    [
      'typescript',
      'console.log("seen" in globalThis); globalThis.seen = 1; console.log(process.env.OHMLINE_API_KEY); void await om.datasets.put(await om.datasets.get("in"), "out")',
      'false\n[key]\n',
    ],
  ])(
    'in %s has a fresh kernel, the bucket and lineage, and keeps no key',
    async (language, code, printed) => {
      const om = newClient();
      await om.datasets.put([{ x: 1 }], 'in');
      await om.jobs.create(code, 'n', { language });
      await om.jobs.run('n');
      const task = await om.runtime.job('n').run();
      expect(await outputsOf(om, task)).toEqual([printed]);
      const { read, written } = await task.lineage();
      expect([...read, ...written].map((path) => path.replace(/[@_].*/, '')).sort()).toEqual([
        'data/in',
        'data/out',
        'jobs/n.ipynb',
        'jobs/results/n',
      ]);
      expect((await collected(om.jobs.runs('n', { pageSize: 1 }))).map(({ status }) => status)).toEqual([
        'OK',
        'OK',
      ]);
    },
  );

  it('in TypeScript shares declarations and imports between cells', async () => {
    const om = newClient();
    const cells = [
      'import { join } from "node:path"; import os, * as all from "node:os";\nconst base: string = await Promise.resolve("a");\nclass Box { constructor(public n: bigint) {} }',
      'let base = join(value, "b"); export enum Size { S }\nbase',
      '[new Box(job.param), os === all.default, Size.S]',
      'display({ "text/plain": `import("x")` }); (await import("node:path")).sep',
      'function fail(): never { throw new RangeError("too far") }\nfail()',
    ];
    await om.jobs.create(cells, 'n', TYPESCRIPT);
    await expect((await om.runtime.job('n').run([2n ** 70n], { value: '`${"\\' })).get()).rejects.toThrow(
      /RangeError: too far/,
    );
    expect(textsOf(await latestResult(om, 'n'))).toEqual([
      `'\`\${"\\\\/b'`,
      `[ Box { n: ${2n ** 70n}n }, true, 0 ]`,
      'import("x")',
      "'/'",
      'too far',
    ]);
  });

  it('is a step, which takes what its parameters cell names', async () => {
    const om = newClient();
    await putScript(om, 'first', 'return 41;');
    await om.jobs.create(['previous = None', 'previous + 1'], 'n');
    const notebook = await om.jobs.get('n');
    notebook.cells[0].metadata.tags = ['parameters'];
    await om.jobs.put(notebook, 'n');
    const pipeline = om.runtime.sequence((steps) =>
      Promise.all([steps.script('first').run(), steps.job('n').run()]),
    );
    expect(await outputsOf(om, pipeline.run())).toEqual(['42']);
  });

  it.each([
    ['an exception', 'raise KeyError("k")', /KeyError/],
    ['a killed kernel', 'import os; os.kill(os.getpid(), 9)', /kernel was killed by SIGKILL/],
    ['input()', 'input("name?")', /does not support input/],
  ])('with %s fails once, and is stored as far as it got', async (_case, code, cause) => {
    const om = newClient();
    await om.jobs.create(['print("before")', code, 'print("after")'], 'n');
    const task = await om.runtime.job('n').run();
    await expect(task.get()).rejects.toThrow(cause);
    expect(textsOf(await latestResult(om, 'n'))).toEqual(['before\n', expect.any(String)]);
    expect((await om.jobs.metadata('n')).attributes.job_runs).toEqual([
      expect.objectContaining({ status: 'ERROR', message: expect.stringMatching(cause) }),
    ]);
  });

  it('that times out is stored', async () => {
    const om = newClient();
    const gate = await Gate.open();
    await om.jobs.create(gate.python, 'n');
    const result = await om.jobs.run('n', { timeoutSeconds: 3 });
    expect(result.attributes).toMatchObject({
      status: 'ERROR',
      message: expect.stringMatching(/over 3 s/),
      source_job: 'n.ipynb',
    });
    gate.close();
  });

  it.each(['print("é\\n" * 34_000_000)', 'for _ in range(100): print("x" * 2**20, flush=True)'])(
    'that prints 100 MB by %s is cut',
    async (code) => {
      const om = newClient();
      await om.jobs.create([code, 'print("next")'], 'n');
      const [head, note, next] = await outputsOf(om, om.runtime.job('n').run());
      expect([head.length, note, next]).toEqual([
        2 ** 20,
        expect.stringMatching(/has cut this output/),
        'next\n',
      ]);
    },
  );

  it('names a kernel that the worker lacks', async () => {
    const om = newClient();
    await om.jobs.put(
      {
        nbformat: 4,
        nbformat_minor: 4,
        cells: [],
        metadata: { kernelspec: { name: 'julia-9', language: 'julia' } },
      },
      'n',
    );
    await expect((await om.runtime.job('n').run()).get()).rejects.toThrow(/no kernel "julia-9"/);
  });
});

it('is put, run, scheduled and exported from the command line', async () => {
  const om = newClient();
  const cli = (...args) => stack.start(args, { env: variablesFor(om) }).output();
  await om.jobs.create('# cron: 0 6 1 1 *\n# timezone: Asia/Tokyo\nprint(size * 2)', 'made');
  const path = scratchPath('n.ipynb');
  const pdf = scratchPath('n.pdf');
  await cli('jobs', 'get', 'made', path);
  await cli('jobs', 'put', path, 'n');
  for (const flags of [[], ['--local']]) {
    const { name } = JSON.parse(await cli('runtime', 'job', 'n', 'size=21', ...flags));
    expect(textsOf(await om.jobs.get(name))).toEqual(['42\n']);
  }
  expect(await cli('jobs', 'schedule', 'n', '--from-notebook', '--next', '2')).toMatch(
    /Asia\/Tokyo\)(?:\s+\d+-12-31T21:00:00.000Z){2}/,
  );
  expect(await cli('jobs', 'status', 'n')).toMatch(/PENDING[^]*OK[^]*OK/);
  expect(await cli('jobs', 'schedule', 'n', 'delete')).toMatch(/has no schedule/);
  await cli('jobs', 'export', 'n', pdf);
  expect(readFileSync(pdf, 'latin1')).toMatch(/^%PDF/);
});
