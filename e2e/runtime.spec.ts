import { NotFoundError, Ohmline, TaskFailedError, TimeoutError } from 'ohmline';
import { Gate } from './support/gate.js';
import { newClient, putFittedPenguins, putPredictor, stack, unique } from './support/shared.js';

describe('labels', () => {
  it('run each task on the worker that it required', async () => {
    const om = newClient();
    const gpu = await stack.worker('gpu-worker', 'gpu');
    try {
      await putFittedPenguins(om);
      const labels = await om.runtime.labels();
      const required = ['gpu', 'cpu', 'gpu', 'cpu', 'cpu', 'gpu'];

      const tasks = await Promise.all(
        required.map((label) => om.runtime.require(label).model('species').predict('penguins')),
      );
      await Promise.all(tasks.map((task) => task.get()));

      const ranOn = await Promise.all(tasks.map(async (task) => labels[(await task.info()).worker]));
      expect(ranOn).toEqual(required.map((label) => (label === 'gpu' ? ['gpu'] : ['default', 'cpu'])));
    } finally {
      await gpu.stop();
    }
    expect(await om.runtime.labels()).not.toHaveProperty('gpu-worker');
  });

  it('leave the runtime that `require` was called on as it was', async () => {
    const { runtime } = newClient();
    expect([runtime.require('nobody').label, runtime.label]).toEqual(['nobody', 'default']);
    expect(await runtime.ping()).toMatchObject({ message: 'pong' });
  });

  it('hold a task that no worker can take, say so, and run it when one comes', async () => {
    const om = newClient();
    const label = unique('tpu');
    await putPredictor(om, 'echo', 'return x');
    const task = await om.runtime.require(label).model('echo').predict(['a']);
    const reasons = [];

    const impatient = task.get({ timeoutMs: 100, onWaiting: (reason) => reasons.push(reason) });

    await expect(impatient).rejects.toThrow(TimeoutError);
    await expect(impatient).rejects.toThrow(`om worker --labels ${label}`);
    expect(reasons).toEqual([expect.stringContaining(`No worker has the label "${label}"`)]);
    expect(await task.status()).toBe('PENDING');
    const worker = await stack.worker(label, label);
    expect(await task.get({ onWaiting: () => undefined }).finally(() => worker.stop())).toEqual(['a']);
  });

  it('are refused where they would mean something in a subject', () => {
    expect(() => newClient().runtime.require('gpu.>')).toThrow('not a valid label');
  });
});

describe('a task', () => {
  // With one bucket, these tests share a runner.
  const om = newClient();
  beforeAll(() => Promise.all([putPredictor(om, 'echo', 'return x'), om.datasets.put([{ x: 1 }], 'table')]));

  it('is STARTED while it runs, and wakes its waiter with a single request', async () => {
    const gate = await Gate.open();
    await putPredictor(om, 'slow', `${gate.python}\nreturn [42]`);
    const task = await om.runtime.model('slow').predict([1]);
    const visitor = await gate.nextVisitor();
    expect(await task.status()).toBe('STARTED');
    const calls = jest.spyOn(task.connection, 'call');

    // A waiter that is not woken takes the 20 s of a whole long poll, and comes back too late.
    const result = Promise.race([
      task.get(),
      new Promise((resolve) => setTimeout(resolve, 15_000, 'not woken').unref()),
    ]);
    await om.runtime.ping().then(visitor.release);

    expect(await result).toEqual([42]);
    expect(
      calls.mock.calls.filter(([method, request]) => method.name === 'GetTask' && request.id === task.id),
    ).toHaveLength(1);
    expect(await task.status()).toBe('SUCCESS');
  });

  it("fails with the user's traceback", async () => {
    await putPredictor(om, 'broken', 'def divide(): return 1 / 0\nreturn divide()');
    const task = await om.runtime.model('broken').predict([1]);

    const error = await task.get().catch((thrown) => thrown);

    expect(error).toBeInstanceOf(TaskFailedError);
    expect(error).toMatchObject({ type: 'ZeroDivisionError', taskId: task.id });
    expect(error.traceback).toMatch(/in predict\n[^]*in divide\n[^]*ZeroDivisionError: division by zero/);
    expect(await task.status()).toBe('FAILURE');
  });

  it.each([
    ['model', 'absent', 'table', 'has no "models/absent"'],
    ['dataset', 'echo', 'absent', 'has no "data/absent"'],
    ['column', 'echo', 'table[y]', 'There is no column "y". The columns are "x".'],
  ])('names a missing %s', async (_what, model, x, message) => {
    await expect((await om.runtime.model(model).predict(x)).get()).rejects.toThrow(message);
  });

  it('is refused at once for an unknown action', async () => {
    await expect(newClient().runtime.model('m').call('__reduce__', [1])).rejects.toThrow(
      'is not a model action. Use one of "fit"',
    );
  });

  it('carries values there and back, and a result too large for a message', async () => {
    await putPredictor(om, 'repeat', "return [kwargs['value']] * kwargs['times']");
    const value = [
      2n ** 63n - 1n,
      NaN,
      -Infinity,
      null,
      new Uint8Array([0, 255]),
      new Date(86_400_123),
      { $int: 'text' },
    ];
    const echo = async (times) =>
      (await om.runtime.model('repeat').predict([1], { kwargs: { value, times } })).get();

    expect(await echo(1)).toEqual([value]);
    const large = await echo(60_000);
    expect([large.length, large.at(-1)]).toEqual([60_000, value]);
  });

  it('is not found from another bucket', async () => {
    const task = await newClient().runtime.model('m').predict([1]);
    await expect(newClient().runtime.task(task.id)).rejects.toThrow(NotFoundError);
  });
});

describe('a runner', () => {
  it('stays warm with its model, and never serves a second bucket', async () => {
    const label = unique('warm');
    const worker = await stack.worker(label, label, '--slots', '1');
    const om = newClient();
    const other = newClient();
    const counting =
      "import os; self.calls = getattr(self, 'calls', 0) + 1; return [os.getpid(), self.calls]";
    await Promise.all([om, other].map((each) => putPredictor(each, 'counter', counting)));
    const call = async (client) => (await client.runtime.require(label).model('counter').predict([1])).get();
    try {
      const [pid, first] = await call(om);
      const [otherPid] = await call(other);
      const again = await call(om);
      expect([first, again]).toEqual([1, [pid, 2]]);
      expect(otherPid).not.toBe(pid);
    } finally {
      await worker.stop();
    }
  });

  it('has no credential but a token for its own bucket and attempt', async () => {
    const om = newClient();
    const gate = await Gate.open();
    await putPredictor(
      om,
      'spy',
      `import os, ohmline\nohmline.datasets.put(dict(os.environ), 'environment')\n${gate.python}`,
    );
    const task = await om.runtime.model('spy').predict([1]);
    const visitor = await gate.nextVisitor();

    const [environment] = await om.datasets.get('environment');
    const asTask = new Ohmline({ url: om.url, apiKey: environment.OHMLINE_API_KEY, bucket: om.bucket });

    expect(
      Object.keys(environment)
        // The worker passes its memory limit on only where it has one.
        .filter((name) => name.startsWith('OHMLINE_') && name !== 'OHMLINE_MEMORY_MEGABYTES')
        .sort(),
    ).toEqual([
      'OHMLINE_API_KEY',
      'OHMLINE_BLOB_CACHE',
      'OHMLINE_BUCKET',
      'OHMLINE_CPUS',
      'OHMLINE_TASK',
      'OHMLINE_TRACKING',
      'OHMLINE_URL',
    ]);
    for (const secret of Object.values(stack.read('secrets.json')))
      expect(JSON.stringify(environment)).not.toContain(secret);
    expect(await asTask.datasets.list()).toEqual(['environment']);
    await expect(asTask.inBucket('default').datasets.list()).rejects.toMatchObject({
      code: 'permission_denied',
    });
    visitor.release();
    await task.get();
    await expect(asTask.datasets.put([{ x: 1 }], 'late')).rejects.toMatchObject({ code: 'unauthenticated' });
  });

  it('that dies fails its task with the cause, and the next task runs', async () => {
    const om = newClient();
    await Promise.all([
      putPredictor(om, 'crash', "import os; print('last words'); os._exit(3)"),
      putPredictor(om, 'echo', 'return x'),
    ]);
    await expect((await om.runtime.model('crash').predict([1])).get()).rejects.toThrow(
      /exited with code 3[^]*last words/,
    );
    expect(await (await om.runtime.model('echo').predict(['a'])).get()).toEqual(['a']);
  });
});
