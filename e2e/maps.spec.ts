import { allEnded, latestResult, outputsOf, textsOf } from './support/notebooks.js';
import { newClient } from './support/shared.js';

const TYPESCRIPT = { language: 'typescript' };
const namesOf = (tasks) => tasks.map(({ name }) => name);

it('gives each value a notebook that runs alone', async () => {
  const om = newClient();
  await om.jobs.create('console.log(JSON.stringify(job))', 'main', TYPESCRIPT);
  await allEnded(om, await om.runtime.job('main.ipynb').map([{ a: '"' }], { taskGroup: 'g' }));
  const [printed] = await outputsOf(om, om.runtime.job('tasks/main/g-0').run());
  expect(JSON.parse(printed)).toEqual({
    param: { a: '"' },
    job_id: 0,
    task_group: 'g',
    task_name: 'tasks/main/g-0',
  });
});

it('keeps the tasks of other notebooks and groups apart', async () => {
  const om = newClient();
  const idle = om.runtime.require('nobody');
  for (const name of ['main', 'main2', 'main/sub']) {
    await om.jobs.create('1', name);
    for (const taskGroup of ['a', 'a-b']) await idle.job(name).map([1], { taskGroup });
  }
  expect(await idle.job('main').list({ taskGroup: 'a' })).toEqual(['tasks/main/a-0.ipynb']);
  expect(await idle.job('main').list({ taskGroup: '*' })).toEqual([
    'tasks/main/a-0.ipynb',
    'tasks/main/a-b-0.ipynb',
  ]);
  expect(await idle.job('main').restart({ reset: true })).toEqual([]);
});

it('restarts only those without a good result', async () => {
  const om = newClient();
  await om.jobs.create(
    'if (job.param === "fails" && !(await om.datasets.exists("fix"))) throw new Error()\njob.param',
    'main',
    TYPESCRIPT,
  );
  const job = om.runtime.job('main');
  const options = { jobIds: [1, 10, 2], taskGroup: 'g' };
  await allEnded(om, await job.map(['fails', 'good', 'loses its result'], options));
  await om.datasets.put({}, 'fix');
  await om.jobs.drop('results/tasks/main/g-2_*');
  const restarted = await job.restart();
  expect(namesOf(restarted)).toEqual(['tasks/main/g-1.ipynb', 'tasks/main/g-2.ipynb']);
  await allEnded(om, restarted);
  expect(await job.restart()).toEqual([]);

  const before = await job.status();
  const again = await job.map(['fails', 'changed', 'loses its result'], options);
  await allEnded(om, again);
  expect(again.map(({ taskId }) => before.some((each) => each.taskId === taskId))).toEqual([
    true,
    false,
    true,
  ]);
  expect(textsOf(await latestResult(om, 'tasks/main/g-10'))).toEqual(["'changed'"]);
  expect(await job.restart({ reset: true, require: 'nobody' })).toHaveLength(3);
});

it.each([
  [{ jobIds: [1, '1'] }, /same id/],
  [{ jobIds: [1] }, /2 values and 1 ids/],
  [{ jobIds: ['a', 'b/c'] }, /without a slash/],
  [{ taskGroup: '*' }, /reserved character/],
])('stores nothing for %j', async (options, cause) => {
  const om = newClient();
  await om.jobs.create('1', 'main');
  await expect(om.runtime.job('main').map([1, 2], options)).rejects.toThrow(cause);
  expect(await om.jobs.list()).toEqual(['main.ipynb']);
});
