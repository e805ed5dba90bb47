// A worker that has a memory limit, as in a pod.

import { eventually } from '@ohmline/harness';
import { existsSync } from 'node:fs';
import { Gate } from '../support/gate.js';
import { putPythonScript, putScript, returned } from '../support/scripts.js';
import { newClient, python, stack, unique } from '../support/shared.js';

const GROW = 'held = []\nfor _ in range(200): held.append(b"x" * 10_000_000)';
const label = unique('small');
const om = newClient();
const runtime = om.runtime.require(label);
let worker;

beforeAll(async () => {
  const env = { OHMLINE_MEMORY_MEGABYTES: '1000', OHMLINE_CPUS: '0.5', OHMLINE_MODEL_CACHE_MEGABYTES: '1' };
  worker = stack.start(['worker', '--name', label, '--labels', label, '--slots', '2'], { env });
  await worker.prints(/taking tasks/);
});
afterAll(() => worker.stop());

it.each([
  ['by itself', GROW],
  [
    'in a process that it starts',
    `import subprocess, sys\nsubprocess.run([sys.executable, '-c', ${JSON.stringify(GROW)}])`,
  ],
])(
  'a task that outgrows the memory %s is stopped with that cause, and its neighbour goes on',
  async (_how, body) => {
    const gate = await Gate.open();
    await Promise.all([
      putScript(om, 'modest', `${gate.javascript}; return 1;`),
      putPythonScript(om, 'hog', body),
    ]);
    const neighbour = await runtime.script('modest').run();
    const visitor = await gate.nextVisitor();

    const hog = await runtime.script('hog').run();

    await expect(hog.get()).rejects.toThrow(
      /ran out of memory: it was stopped at \d+ MB, on a worker that has 1000 MB/,
    );
    visitor.release();
    expect(await returned(neighbour)).toBe(1);
    expect([(await hog.info()).attempts, (await neighbour.info()).attempts]).toEqual([1, 1]);
    gate.close();
  },
);

it('a notebook is stopped too', async () => {
  await om.jobs.create(GROW, 'hog');
  await expect((await runtime.job('hog').run()).get()).rejects.toThrow('ran out of memory');
});

it('forked processes are not charged several times for the memory that they share', async () => {
  const gate = await Gate.open();
  const body = `import os\nshared = b"x" * 300_000_000\nfor _ in range(4):\n    if not os.fork():\n        ${gate.python}\n        os._exit(0)\nreturn [os.wait()[1] for _ in range(4)]`;
  await putPythonScript(om, 'forks', body);
  const task = await runtime.script('forks').run();
  const visitors = [];
  while (visitors.length < 4) visitors.push(await gate.nextVisitor());
  // A whole task takes longer than the guard's interval.
  await runtime.ping();

  for (const visitor of visitors) visitor.release();

  expect(await returned(task)).toEqual([0, 0, 0, 0]);
  gate.close();
});

it('a served model stays loaded, although it is larger than the cache', async () => {
  await python(
    om,
    `import time, numpy
from sklearn.base import BaseEstimator
class Large(BaseEstimator):
    def __setstate__(self, state): self.__dict__.update(state, loaded=str(time.time()))
    def predict(self, x): return [self.loaded]
model = Large()
model.weights = numpy.random.default_rng(0).random(10**6)
om.models.put(model, 'large')`,
  );
  const ask = () => runtime.model('large').online([[1]]);

  expect(await ask()).toEqual(await ask());
});

it("joblib's files go with a runner that is killed", async () => {
  const body = `
import glob, os, joblib, numpy
paths = joblib.Parallel(n_jobs=2)(joblib.delayed(getattr)(numpy.ones(10**6), 'filename') for _ in range(2))
return [os.path.dirname(os.path.dirname(paths[0])), glob.glob(f'/dev/shm/sem.loky-{os.getpid()}-*')]`;
  await putPythonScript(om, 'parallel', body);

  const [folder, semaphores] = await returned(runtime.script('parallel').run());

  expect([folder.startsWith('/dev/shm'), semaphores.length > 0]).toEqual([false, true]);
  await eventually(() => ![folder, ...semaphores].some(existsSync));
});

it.each([
  ['Python', putPythonScript, "with om.runtime.experiment('Python', provider='profiling') as run: pass"],
  [
    'JavaScript',
    putScript,
    "await (await om.runtime.experiment('JavaScript', { provider: 'profiling' })).run(() => 0);",
  ],
])("the profiler of %s reports the pod's limits", async (name, put, body) => {
  await put(om, name, body);
  await returned(runtime.script(name).run());

  const records = await (await om.runtime.experiment(name)).data({ run: 'all', event: 'profile' });

  expect(Object.fromEntries(records.map(({ key, value }) => [key, value]))).toMatchObject({
    cpu_count: 0.5,
    memory_total: 1000 * 2 ** 20,
  });
});
