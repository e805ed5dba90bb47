import { Cluster } from '@ohmline/harness';
import { Ohmline } from 'ohmline';
import { eventually, inDatabase } from '../support/database.js';
import { check, outcomeOf } from './checker.js';
import { LEASE_SECONDS, planFaults } from './faults.js';
import { Seeded } from './seeded.js';
import { ENDS, planJobs, prepare, submit } from './workload.js';

const SEED = process.env.FAULT_SEED ?? '1';
const SUBMISSIONS = Number(process.env.FAULT_SUBMISSIONS ?? 120);
const SUBMISSIONS_PER_ROUND = 250;
/** A task that has not ended by then counts as one that hangs. */
const PATIENCE_MS = 180_000;

// With so many faults a task could lose its worker three times, which would rightly fail it.
const cluster = new Cluster({
  OHMLINE_LEASE_SECONDS: String(LEASE_SECONDS),
  OHMLINE_MAX_LOST_ATTEMPTS: '100',
});
const accepted = [];
let om;

beforeAll(async () => {
  await cluster.up(['store-svc', 'runtime-svc', 'gateway', 'worker', 'worker#2']);
  om = new Ohmline({ ...cluster.endpoint, retryMs: PATIENCE_MS, isKnown: true });
});
afterAll(() => cluster.remove());

async function run(job) {
  const task = await submit(om, job);
  if (job.kind === 'cancelled') await task.cancel();
  accepted.push({ ...job, id: task.id, firstSeen: await outcomeOf(task, PATIENCE_MS) });
}

/** The causes behind any internal error, which would go with the cluster. */
function loggedErrors() {
  return [...cluster.parts.values()]
    .flatMap(({ stdout }) => stdout.split('\n'))
    .filter((line) => line.includes('"request failed"'));
}

function inTasks(use) {
  return inDatabase((db) => use(db.collection('runtime.tasks')), cluster.mongoUrl);
}

it(
  `${SUBMISSIONS} tasks and pipelines each end once, under the faults of the seed ${SEED}`,
  async () => {
    const random = new Seeded(SEED);
    const jobs = planJobs(random, SUBMISSIONS);
    const faults = planFaults(random, Math.ceil(SUBMISSIONS / SUBMISSIONS_PER_ROUND));
    await prepare(om, cluster.endpoint.apiKey, jobs);

    const running = [];
    for (const [turn, fault] of faults.entries()) {
      const share = jobs.filter((_job, number) => number % faults.length === turn);
      const early = share.slice(0, -3);
      const late = share.slice(-3);
      const underWay = early.map(run);
      // The fault strikes while some of its share wait, some run and some are being submitted.
      await Promise.race(underWay.filter((_run, number) => early[number].kind !== 'cancelled'));
      running.push(Promise.allSettled([...underWay, ...late.map(run)]));
      await fault.strike(cluster);
    }
    const failures = (await Promise.all(running)).flat().flatMap(({ reason }) => reason ?? []);
    expect(failures).toEqual([]);
    await eventually(
      async () => !(await inTasks((tasks) => tasks.findOne({ 'changes.0': { $exists: true } }))),
    );

    const breaches = await check(om, accepted);
    expect(breaches.length > 0 ? [...breaches, ...loggedErrors()] : []).toEqual([]);
    expect(accepted).toHaveLength(SUBMISSIONS);
    const interrupted = { lostAttempts: { $gt: 0 } };
    expect(await inTasks((tasks) => tasks.countDocuments(interrupted))).toBeGreaterThan(0);
  },
  2 * PATIENCE_MS + 1000 * SUBMISSIONS,
);

it('the checker finds each kind of breach, when it is made behind the back of the runtime', async () => {
  const [lost, stuck, overwritten, announced] = accepted.filter(({ kind }) => kind === 'script');
  const [fit, sequence] = ['fit', 'sequence'].map((kind) => accepted.find((job) => job.kind === kind));
  await inTasks(async (tasks) => {
    const { result } = await tasks.findOne({ _id: lost.id });
    await tasks.deleteOne({ _id: lost.id });
    await tasks.updateOne({ _id: stuck.id }, { $set: { status: 'STARTED' }, $unset: { ended: true } });
    await tasks.updateMany({ _id: { $in: [overwritten.id, `${sequence.id}.0`] } }, { $set: { result } });
  });
  await om.streams.put({ taskId: announced.id, type: 'task-failed' }, ENDS);
  await (await om.runtime.model(fit.key).fit('table[x]', 'table[y]')).get();

  expect(await check(om, accepted)).toEqual(
    expect.arrayContaining([
      `${lost.id} is lost`,
      `${stuck.id} is still STARTED`,
      `${overwritten.id} has changed its outcome`,
      `${announced.id} is SUCCESS, and ended as [task-succeeded,task-failed]`,
      `${fit.id} made 2 versions`,
      `${sequence.id} offered its step 1 another result than was committed`,
      expect.stringContaining('was never accepted'),
    ]),
  );
});
