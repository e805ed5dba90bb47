import { Ohmline } from '@ohmline/client';
import assert from 'node:assert/strict';
import { median } from './figures.js';
import { type Benchmark, milliseconds } from './measure.js';

const LONG = 1_000_000;
const LISTINGS = 20;

export const tracking: Benchmark = async function* (cluster) {
  const { runtime } = new Ohmline(cluster.endpoint);
  for (const points of [10, LONG]) {
    const exp = await runtime.experiment(`${points} points`);
    const loggingMs = await milliseconds(() =>
      exp.run(async () => {
        for (let step = 0; step < points; step += 1)
          await exp.logMetric('loss', step === 7 ? 99 : 1 / (step + 1), { step });
      }),
    );
    const listings: number[] = [];
    for (let round = 0; round < LISTINGS; round += 1)
      listings.push(
        await milliseconds(async () =>
          assert.equal((await exp.runs({ filter: 'metrics.loss < 1' }))[0]?.metrics.loss, 1 / points),
        ),
      );
    yield { what: `search with a run of ${points} points`, value: median(listings), unit: 'ms' };
    if (points < LONG) continue;
    yield { what: 'points logged and stored', value: (1000 * points) / loggingMs, unit: '/s' };
    const seriesMs = await milliseconds(async () =>
      assert.ok((await exp.series('loss')).some(({ value }) => value === 99)),
    );
    yield { what: 'the series, thinned to 1,000 points', value: seriesMs / 1000, unit: 's' };
  }
};
