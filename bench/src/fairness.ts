// How long a single quick task takes while the workers of its label have a backlog.

import { Ohmline, type ScriptRun, type Task } from '@ohmline/client';
import { TimeoutError } from '@ohmline/contracts';
import assert from 'node:assert/strict';
import { setTimeout } from 'node:timers/promises';
import pMap from 'p-map';
import { type Figure, summary } from './figures.js';
import { type Benchmark, clientPath, milliseconds } from './measure.js';

const SLOW_MS = 200;
const TARGET = { unit: 'ms', limit: SLOW_MS + 100 };
const ROUNDS = 20;
const TIMEOUT_MS = 10_000;
/** How long the runtime may take to start on a backlog. */
const SETTLING_MS = 300_000;
const AT_ONCE = { concurrency: 16 };

type Echo = Task<ScriptRun<number>>;

const numbers = (count: number): number[] => Array.from({ length: count }, (_, n) => n);

const submitSlow = ({ runtime }: Pick<Ohmline, 'runtime'>, number: number): Promise<Echo> =>
  runtime.script('slow').run([number, SLOW_MS / 1000]);

/** The milliseconds from submission to result. A task that times out is cancelled, and counts as Infinity. */
async function timeQuick({ runtime }: Ohmline, number: number, timeoutMs = TIMEOUT_MS): Promise<number> {
  const start = performance.now();
  const task = await runtime.script('quick').run([number, 0]);
  try {
    assert.equal((await task.get({ timeoutMs })).result, number);
    return performance.now() - start;
  } catch (error) {
    if (!(error instanceof TimeoutError)) throw error;
    await task.cancel();
    return Infinity;
  }
}

/** Waits until the queue is clear, and leaves each client's bucket with warm runners. */
async function warmUp(clients: Ohmline[]): Promise<void> {
  for (const om of clients) {
    const samples = await pMap(numbers(100), (n) => timeQuick(om, n, SETTLING_MS), AT_ONCE);
    assert.ok(samples.every(Number.isFinite), 'The workers have not become free.');
  }
}

function timedOut(what: string): Figure {
  return { what, value: TIMEOUT_MS, ...TARGET, failure: 'gave up waiting' };
}

/** @param last The backlog's last task. Once that has started, a quick task has nothing to overtake. */
async function behindBacklog(what: string, om: Ohmline, last: Echo): Promise<Figure[]> {
  const samples: number[] = [];
  for (const round of numbers(ROUNDS)) {
    // The pauses differ, so that the submissions meet the running tasks at every stage.
    await setTimeout(SLOW_MS * (1 + round / ROUNDS));
    const value = await timeQuick(om, round);
    if (value === Infinity) return [timedOut(what)];
    if ((await last.status()) !== 'PENDING')
      return [{ what, value, ...TARGET, failure: `the backlog ran out in round ${round + 1}` }];
    samples.push(value);
  }
  return [
    { ...summary(what, samples, 'ms'), ...TARGET },
    { what: `  the slowest of ${ROUNDS}`, value: Math.max(...samples), ...TARGET },
  ];
}

/** Checks that each task of a cancelled backlog has either given its answer or been cancelled. */
async function countCancelled(backlog: Echo[]): Promise<Figure> {
  const outcomes = await pMap(
    backlog,
    async (task, number) => {
      if ((await task.info(false)).status === 'CANCELLED') return true;
      assert.equal((await task.get({ timeoutMs: 0 })).result, number);
      return false;
    },
    AT_ONCE,
  );
  return { what: '  left of the backlog, and cancelled', value: outcomes.filter(Boolean).length, unit: '' };
}

async function* behindTasks(owner: Ohmline, neighbour: Ohmline, size: number): AsyncGenerator<Figure> {
  const backlog = await pMap(numbers(size - 1), (n) => submitSlow(owner, n), AT_ONCE);
  const last = await submitSlow(owner, size - 1);
  backlog.push(last);
  yield* await behindBacklog(`another bucket, behind ${size} tasks`, neighbour, last);
  await pMap(backlog.toReversed(), (task) => task.cancel(), AT_ONCE);
  yield await countCancelled(backlog);
}

async function* behindPipeline(
  { owner, colleague, neighbour }: Record<'owner' | 'colleague' | 'neighbour', Ohmline>,
  size: number,
): AsyncGenerator<Figure> {
  const runtime = owner.runtime.parallel();
  const steps = await Promise.all(numbers(size).map((n) => submitSlow({ runtime }, n)));
  const first = steps[0];
  const last = steps.at(-1);
  assert.ok(first && last);
  const pipeline = await runtime.run();
  await first.get({ timeoutMs: SETTLING_MS });
  yield* await behindBacklog(`the same bucket, behind a pipeline of ${size}`, colleague, last);

  const cancellingMs = await milliseconds(() => pipeline.cancel());
  // Cancelling ends the runners that were at work, so the same bucket's task may have to start a new one.
  yield* await Promise.all(
    Object.entries({ 'the same bucket': colleague, 'another bucket': neighbour }).map(async ([whose, om]) => {
      const what = `${whose}, just after it was cancelled`;
      const value = await timeQuick(om, size);
      return value === Infinity ? timedOut(what) : { what, value, ...TARGET };
    }),
  );
  yield { what: '  the call that cancelled it', value: cancellingMs, unit: 'ms' };
  yield await countCancelled((await pipeline.steps()) as Echo[]);
}

export const fairness: Benchmark = async function* (cluster, { backlog }) {
  const owner = new Ohmline(cluster.endpoint);
  const neighbour = owner.inBucket('neighbour');
  const { secret: apiKey } = await owner.access.createKey({ role: 'write', name: 'colleague' });
  const colleague = new Ohmline({ ...cluster.endpoint, apiKey });
  const script = clientPath('echo.py');
  await owner.scripts.put(script, 'slow');
  for (const om of [colleague, neighbour]) await om.scripts.put(script, 'quick');

  await warmUp([colleague, neighbour]);
  yield* behindTasks(owner, neighbour, backlog);
  await warmUp([colleague, neighbour]);
  yield* behindPipeline({ owner, colleague, neighbour }, backlog);
};
