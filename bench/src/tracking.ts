import { Ohmline, type Tracker } from '@ohmline/client';
import { packValue, TrackingService } from '@ohmline/contracts';
import assert from 'node:assert/strict';
import pMap from 'p-map';
import { type Figure, ratio, summary } from './figures.js';
import { type Benchmark, milliseconds } from './measure.js';

const LONG = 1_000_000;
const FEW_RUNS = 3000;
const MANY_RUNS = 30_000;
const PAGE = 25;
const ROUNDS = 20;

async function repeated(what: string, work: () => Promise<void>): Promise<Figure> {
  const samples: number[] = [];
  for (let round = 0; round < ROUNDS; round += 1) samples.push(await milliseconds(work));
  return summary(what, samples, 'ms');
}

export const tracking: Benchmark = async function* (cluster) {
  const om = new Ohmline(cluster.endpoint);
  for (const points of [10, LONG]) {
    const exp = await om.runtime.experiment(`${points} points`);
    const loggingMs = await milliseconds(() =>
      exp.run(async () => {
        for (let step = 0; step < points; step += 1)
          await exp.logMetric('loss', step === 7 ? 99 : step === 8 ? NaN : 1 / (step + 1), { step });
      }),
    );
    yield await repeated(`search with a run of ${points} points`, async () =>
      assert.equal((await exp.runs({ filter: 'metrics.loss < 1' }))[0]?.metrics.loss, 1 / points),
    );
    if (points < LONG) continue;
    yield { what: 'points logged and stored', value: (1000 * points) / loggingMs, unit: '/s' };
    const thinning = await repeated('the series, thinned to 1,000 points', async () => {
      const values = (await exp.series('loss')).map(({ value }) => value);
      assert.ok(values.includes(99) && values.includes(NaN));
    });
    yield { ...thinning, limit: 300 };
  }
  const few = await ordering(om, FEW_RUNS);
  const many = await ordering(om, MANY_RUNS);
  yield* [few, many, ratio('at ten times the runs', many, few, { limit: 2 })];
};

async function ordering({ connection, runtime }: Ohmline, count: number): Promise<Figure> {
  const exp: Tracker = await runtime.experiment(`${count} runs`);
  const { startRun, log } = TrackingService.method;
  await pMap(
    // Each of the losses 0, 1, 2 and so on once, in an order that is not that of the runs.
    Array.from({ length: count }, (_, place) => (place * 7919) % count),
    async (loss) => {
      const { run } = await connection.call(startRun, { experimentId: exp.experimentId });
      await connection.call(log, {
        runId: run?.id,
        records: [{ event: 'metric', key: 'loss', value: packValue(loss) }],
      });
    },
    { concurrency: 32 },
  );
  return repeated(`the best ${PAGE} of ${count} runs by a metric`, async () => {
    const best = await exp.runs({ orderBy: ['metrics.loss'], limit: PAGE });
    assert.deepEqual(
      best.map(({ metrics }) => metrics.loss),
      [...Array(PAGE).keys()],
    );
  });
}
