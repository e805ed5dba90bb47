import { eventually } from '@ohmline/harness';
import { AlreadyExistsError, Ohmline } from 'ohmline';
import { Gate } from './support/gate.js';
import { collected, putPythonScript, putScript, returned } from './support/scripts.js';
import { newClient, stack, unique } from './support/shared.js';

/** Tests that need no empty bucket share this one, and with it their runners. */
const om = newClient();

const ADDER = {
  run(_om, first, { more }) {
    return first + more;
  },
};

it("an option of the wrong type is the caller's error", async () => {
  await expect(newClient().runtime.options({ retries: 1.5 }).ping()).rejects.toMatchObject({
    code: 'invalid_argument',
    message: expect.stringContaining('retries'),
  });
});

describe('a script', () => {
  it.each([
    ['JavaScript', (om) => putScript(om, 'add', 'return args[0] + kwargs.more;')],
    ['Python', (om) => putPythonScript(om, 'add', "return args[0] + kwargs['more']")],
    ['a function', (om) => om.scripts.put((_om, first, { more }) => first + more, 'add')],
    ['a method', (om) => om.scripts.put(ADDER.run, 'add')],
  ])('in %s runs with its arguments', async (_language, put) => {
    await put(om);
    expect(await (await om.runtime.script('add').run([40], { more: 2 })).get()).toEqual({
      script: 'add',
      args: [40],
      kwargs: { more: 2 },
      result: 42,
      runtimes: expect.any(Number),
      started: expect.any(String),
      ended: expect.any(String),
    });
  });

  it('takes effect at the next run when it is put again', async () => {
    const results = [];
    for (const answer of [1, 2]) {
      await putScript(om, 'answer', `return ${answer};`);
      results.push(await returned(om.runtime.script('answer').run()));
    }
    expect([...results, await returned(om.runtime.script('answer^').run())]).toEqual([1, 2, 1]);
  });

  it("shows the user's own line in a Python traceback", async () => {
    await putPythonScript(om, 'broken', "raise ValueError('no luck')");
    await expect(returned(om.runtime.script('broken').run())).rejects.toThrow(
      /line 2, in run\n +raise ValueError\('no luck'\)/,
    );
  });

  it('is refused when it is only a file', async () => {
    await om.scripts.put(Buffer.from('text'), 'notes');
    await expect(returned(om.runtime.script('notes').run())).rejects.toThrow('cannot be run');
  });
});

describe('tasks', () => {
  it('give their result to any client that has the id', async () => {
    await putScript(om, 'answer', 'return 42;');
    const { id } = await om.runtime.script('answer').run();
    const other = new Ohmline({ ...stack.endpoint, bucket: om.bucket });

    expect(await other.runtime.result(id)).toMatchObject({ result: 42 });
    expect(await (await other.runtime.result(id, { wait: false })).status()).toBe('SUCCESS');
  });

  it('are listed by state, label and object, newest first', async () => {
    const om = newClient();
    await Promise.all([putScript(om, 'good', ''), putScript(om, 'bad', 'throw new Error("bad");')]);
    const good = await om.runtime.script('good').run();
    await good.get();
    const bad = await om.runtime.require('cpu').script('bad').run();
    await expect(bad.get()).rejects.toThrow('bad');
    const waiting = await om.runtime.require('nobody').script('good@latest').run();
    const ids = async (query) => (await om.runtime.tasks(query)).map(({ id }) => id);

    expect(await ids({})).toEqual([waiting.id, bad.id, good.id]);
    expect(await ids({ limit: 2 })).toEqual([waiting.id, bad.id]);
    expect(await ids({ status: 'FAILURE' })).toEqual([bad.id]);
    expect(await ids({ label: 'nobody' })).toEqual([waiting.id]);
    expect(await ids({ object: 'scripts/good' })).toEqual([waiting.id, good.id]);
  });

  it('are not listed by a state that does not exist, and the right ones are named', async () => {
    await expect(om.runtime.tasks({ status: 'running' })).rejects.toThrow(
      '"running" is no status. Use one of "PENDING", "STARTED", "SUCCESS", "FAILURE", "CANCELLED".',
    );
    for (const [status, type] of [
      ['TASK_STATUS_RUNNING', 'application/json'],
      [99, 'application/json; charset=utf-8'],
    ]) {
      const response = await fetch(`${om.url}/ohmline.v1.RuntimeService/ListTasks`, {
        method: 'POST',
        headers: { authorization: `Bearer ${stack.endpoint.apiKey}`, 'content-type': type },
        body: JSON.stringify({ status }),
      });
      expect(await response.json()).toEqual({
        code: 'invalid_argument',
        message: expect.stringContaining(`"${status}" is no status. Use one of "TASK_STATUS_PENDING", `),
      });
    }
  });

  it('can be submitted and waited for in one call, unless they cannot start', async () => {
    await putScript(om, 'answer', 'return 42;');
    const runtime = om.runtime.options({ waitMs: 20_000 });

    const [ended, stuck] = await Promise.all(
      [runtime, runtime.require('nobody')].map((each) => each.script('answer').run()),
    );

    expect(await ended.info(false)).toMatchObject({ status: 'SUCCESS' });
    expect(await returned(ended)).toBe(42);
    expect((await stuck.info(false)).waitingReason).toContain('No worker has the label');
  });

  it('get arguments that are too large to be read ahead or to share a commit, also from the queue', async () => {
    await putScript(om, 'measure', 'return args[0].length;');
    const sizes = [10, 50_000, 2_000_000, 20];

    const alone = await Promise.all(
      sizes.map((size) => returned(om.runtime.script('measure').run(['x'.repeat(size)]))),
    );
    const steps = await om.runtime
      .parallel((each) => sizes.map((size) => each.script('measure').run(['x'.repeat(size)])))
      .run();

    expect([alone, (await steps.get()).map(({ result }) => result)]).toEqual([sizes, sizes]);
  });

  it('say that they wait for an earlier step, or for their next try', async () => {
    await putScript(om, 'broken', 'throw new Error("broken");');
    const runtime = om.runtime.options({ retries: 1, retryDelaySeconds: 600 });
    const pipeline = await runtime.sequence((steps) => [1, 2].map(() => steps.script('broken').run())).run();
    const [first, second] = await pipeline.steps();

    await eventually(async () => (await first.info()).waitingReason.includes('It is tried again at'));

    expect((await second.info()).waitingReason).toBe(
      `It waits for earlier steps of its pipeline, ${pipeline.id}.`,
    );
    await pipeline.cancel();
  });

  it('with one key are one task, and the key is refused for other work', async () => {
    await putScript(om, 'count', "await om.datasets.put([{ ran: true }], 'runs');");
    const script = om.runtime.options({ idempotencyKey: 'order 17' }).script('count');

    const tasks = await Promise.all(Array.from({ length: 8 }, () => script.run([1])));
    await Promise.all(tasks.map((task) => task.get()));

    expect(new Set(tasks.map(({ id }) => id)).size).toBe(1);
    expect(await om.datasets.get('runs')).toHaveLength(1);
    await expect(script.run([2])).rejects.toThrow(AlreadyExistsError);
  });
});

describe('a timeout', () => {
  it('stops the work and fails the task', async () => {
    const gate = await Gate.open();
    await putScript(om, 'stuck', `if (!args[0]) ${gate.javascript}`);
    // With a warm runner, the time is not up before the code has begun.
    await returned(om.runtime.script('stuck').run(['warm up']));
    const task = await om.runtime.options({ timeoutSeconds: 4 }).script('stuck').run();
    const visitor = await gate.nextVisitor();

    await expect(task.get()).rejects.toThrow('It ran for over 4 s, and was stopped');
    await visitor.left;
  });

  it('that is negative is refused', async () => {
    await expect(newClient().runtime.options({ timeoutSeconds: -1 }).script('s').run()).rejects.toThrow(
      'A timeout or a delay is from 0',
    );
  });
});

describe('retries', () => {
  const FLAKY = `await om.datasets.put([{ time: Date.now() }], 'tries');
    if ((await om.datasets.get('tries')).length < args[0]) throw new Error('not yet');`;

  it('wait twice as long each time, until the work succeeds', async () => {
    const om = newClient();
    await putScript(om, 'flaky', FLAKY);
    const task = await om.runtime.options({ retries: 5, retryDelaySeconds: 0.4 }).script('flaky').run([3]);
    await task.get();

    const [first, second, third] = (await om.datasets.get('tries')).map(({ time }) => time);
    expect((await task.info()).attempts).toBe(3);
    expect(second - first).toBeGreaterThanOrEqual(400);
    expect(third - second).toBeGreaterThanOrEqual(800);
  });

  it('run out with the last failure, and `retry` starts afresh', async () => {
    const om = newClient();
    await putScript(om, 'flaky', FLAKY);
    const task = await om.runtime.options({ retries: 1, retryDelaySeconds: 0 }).script('flaky').run([4]);

    await expect(task.get()).rejects.toThrow('not yet');
    expect((await task.info()).attempts).toBe(2);
    await (await task.retry()).get();
    expect(await task.info()).toMatchObject({ status: 'SUCCESS', attempts: 4 });
  });

  it('end after three attempts for a task that kills its runner', async () => {
    const om = newClient();
    await putScript(om, 'greedy', "process.kill(process.pid, 'SIGKILL');");
    const task = await om.runtime.script('greedy').run();

    await expect(task.get()).rejects.toThrow(/3 times[^]*killed by SIGKILL, which often means that memory/);
    expect((await task.info()).attempts).toBe(3);
  });
});

describe('cancelling', () => {
  it('holds for a waiting task when its worker comes', async () => {
    const om = newClient();
    const label = unique('late');
    await putScript(om, 'mark', "await om.datasets.put([{ ran: true }], 'mark');");
    const task = await om.runtime.require(label).script('mark').run();

    await task.cancel();
    const worker = await stack.worker(label, label, '--slots', '1');
    await om.runtime
      .require(label)
      .ping()
      .finally(() => worker.stop());

    expect(await task.info()).toMatchObject({ status: 'CANCELLED', attempts: 0 });
    await expect(task.get()).rejects.toMatchObject({ code: 'canceled' });
    expect(await om.datasets.list()).toEqual([]);
  });

  it('kills a running task with its children, also those that left its session', async () => {
    const gate = await Gate.open();
    const waiter = JSON.stringify(gate.python);
    const orphanMaker = JSON.stringify(`import os\nif os.fork() == 0:\n    os.setsid(); ${gate.python}`);
    await putPythonScript(
      om,
      'family',
      `import subprocess, sys
subprocess.Popen([sys.executable, '-c', ${waiter}])
subprocess.Popen([sys.executable, '-c', ${waiter}], start_new_session=True, env={})
subprocess.run([sys.executable, '-c', ${orphanMaker}])
${gate.python}`,
    );
    const task = await om.runtime.script('family').run();
    const family = [];
    while (family.length < 4) family.push(await gate.nextVisitor());

    await task.cancel();

    await Promise.all(family.map(({ left }) => left));
    expect(await task.status()).toBe('CANCELLED');
  });

  it('leaves a finished task as it is', async () => {
    await putScript(om, 'answer', 'return 42;');
    const task = await om.runtime.script('answer').run();
    await task.get();
    await task.cancel();
    expect(await task.get()).toMatchObject({ result: 42 });
  });
});

describe('a log', () => {
  it('has the output of its own task, line by line', async () => {
    await putPythonScript(om, 'talk', "print('said', args[0]); om.logger.warning('mind %s', args[0])");
    await returned(om.runtime.script('talk').run(['first']));
    const task = await om.runtime.script('talk').run(['second']);

    const lines = await collected(task.log({ follow: true }));

    expect(lines.map(({ source, text }) => [source, text]).sort()).toEqual([
      ['stderr', 'WARNING mind second'],
      ['stdout', 'said second'],
    ]);
  });

  it('is followed on the command line while the task runs', async () => {
    const om = newClient();
    const gate = await Gate.open();
    await putScript(om, 'talk', `console.log('before'); ${gate.javascript}; om.logger.info('after');`);
    const task = await om.runtime.script('talk').run();
    const [ofTask, ofBucket] = [[task.id], []].map((id) =>
      stack.start(['runtime', 'log', '-f', ...id, '--bucket', om.bucket]),
    );

    await Promise.all([ofTask.prints(/before/), ofBucket.prints(/before/)]);
    (await gate.nextVisitor()).release();

    expect(await ofTask.output()).toBe('before\nINFO after\n');
    await ofBucket.prints(new RegExp(`${task.id} INFO after`)).finally(() => ofBucket.stop());
  });

  it('keeps the start and the end of a flood, and says what it left out', async () => {
    await putPythonScript(om, 'flood', "print('\\n'.join(f'line {i:0200}' for i in range(100_000)))");
    const task = await om.runtime.script('flood').run();

    const lines = (await collected(task.log({ follow: true }))).map(({ text }) => text);

    const gap = lines.filter((line) => !line.startsWith('line'));
    expect(gap).toEqual([`[${100_000 - (lines.length - 1)} lines are left out here]`]);
    expect([lines[0], lines.at(-1)].map((line) => Number(line.slice(5)))).toEqual([0, 99_999]);
    expect(lines.join('\n').length).toBeLessThan(512 * 1024);
  });
});

describe('local mode', () => {
  it("runs on the caller's machine, with no worker and no record", async () => {
    const om = newClient();
    await om.datasets.put([{ x: 7 }], 'table');
    await putPythonScript(om, 'read', "return int(om.datasets.get('table').x[0])");

    const task = await om.runtime.require('nobody').mode({ local: true }).script('read').run();
    const printed = await stack.om('runtime', 'script', 'read', '--local', '--json', '--bucket', om.bucket);

    expect([(await task.get()).result, JSON.parse(printed).result]).toEqual([7, 7]);
    expect(await om.runtime.tasks()).toEqual([]);
  });

  it('reports a failure as a task does', async () => {
    const om = newClient();
    await putScript(om, 'broken', "throw new RangeError('too far');");
    await expect(returned(om.runtime.mode({ local: true }).script('broken').run())).rejects.toMatchObject({
      type: 'RangeError',
    });
  });
});

it("the command line sets a priority and the bucket's share", async () => {
  const om = newClient();
  const cli = (...args) => stack.om('runtime', ...args, '--bucket', om.bucket);

  const id = await cli('script', 'any', '--require', 'nobody', '--priority', '-3', '--async');
  await cli('share', '--weight', '0.5', '--max-running', '4');

  expect((await (await om.runtime.task(id.trim())).info()).priority).toBe(-3);
  expect(await cli('share')).toContain('weight 0.5, at most 4 at once: 0 running, 1 waiting');
});

it('the command line submits, lists, cancels and retries', async () => {
  const om = newClient();
  const gate = await Gate.open();
  const cli = (...args) => stack.om('runtime', ...args, '--bucket', om.bucket);
  await putScript(om, 'greet', `${gate.javascript}; return [args, kwargs];`);

  const id = (await cli('script', 'greet', 'hello', 'times=3', '--async')).trim();
  const { left } = await gate.nextVisitor();
  expect(await cli('tasks', '--state', 'started')).toMatch(new RegExp(`${id} +STARTED +default`));
  expect(await cli('cancel', id)).toContain('is CANCELLED');
  await left;
  await cli('retry', id, '--async');
  (await gate.nextVisitor()).release();

  expect(JSON.parse(await cli('result', id, '--json')).result).toEqual([['hello'], { times: 3 }]);
  await eventually(async () => (await cli('tasks', '--state', 'success')).includes(id));
});
