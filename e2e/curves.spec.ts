// Long series of metrics, and searches among many runs.

import { TrackingService } from '@ohmline/contracts';
import { eventually } from '@ohmline/harness';
import { inDatabase } from './support/database.js';
import { newClient } from './support/shared.js';

const countsOf = ({ tracking: { runId } }) =>
  inDatabase(async (db) => ({
    entries: await db.collection('tracking.entries').countDocuments({ runId, event: 'metric' }),
    chunks: await db.collection('tracking.chunks').countDocuments({ runId }),
  }));
const floats = (...numbers) => new Uint8Array(Float64Array.from(numbers).buffer);

it('keeps long series in chunks, reads them in order among other records, and thins them', async () => {
  const exp = await (await newClient().runtime.experiment('e')).use();
  const lossAt = (step) => ({ 1234: 99, 5678: NaN })[step] ?? 1 / (step + 1);
  const logged = [];
  for (let step = 0; step < 8000; step++) {
    const records = [['loss', lossAt(step)], ['rate', step], ...(step % 1000 ? [] : [['loss', 'diverged?']])];
    for (const [key, value] of records) await exp.logMetric(key, value, { step });
    logged.push(...records.map((record) => [...record, step]));
  }
  const read = async (query) =>
    (await exp.data({ event: 'metric', ...query })).map(({ key, value, step }) => [key, value, step]);

  expect(await read({})).toEqual(logged);
  expect(await read({ key: 'loss', step: [5678, 7000] })).toEqual([
    ['loss', NaN, 5678],
    ['loss', 1 / 7001, 7000],
    ['loss', 'diverged?', 7000],
  ]);
  const thinned = await exp.series('loss', { points: 50 });
  expect(thinned.length).toBeLessThanOrEqual(50);
  expect(thinned.map(({ step }) => step)).toEqual(expect.arrayContaining([0, 1234, 5678, 7999]));
  expect((await countsOf(exp)).entries).toBeLessThan(1000);

  const { tracking } = exp;
  await exp.clear({ force: true });
  expect(await countsOf({ tracking })).toEqual({ entries: 0, chunks: 0 });
});

it('packs points that come a few at a time, and shows a repeated request once, also after that', async () => {
  const om = newClient();
  const exp = await (await om.runtime.experiment('e')).use();
  const send = (first) => {
    const steps = Array.from({ length: 25 }, (_, place) => first + place);
    const [values, positions] = [floats(...steps), floats(...steps.keys())];
    const points = [{ key: 'm', values, steps: values, times: values, positions }];
    return om.connection.call(TrackingService.method.log, {
      runId: exp.tracking.runId,
      requestId: String(first),
      points,
    });
  };
  for (let first = 0; first < 500; first += 25) await send(first);
  await eventually(async () => (await countsOf(exp)).entries === 0);

  await send(100);

  const steps = [...Array(500).keys()];
  expect((await exp.data({ key: 'm' })).map(({ value }) => value)).toEqual(steps);
  expect((await exp.series('m')).map(({ value }) => value)).toEqual(steps);
});

it.each([
  [{ values: new Uint8Array(7) }, 'eight bytes each'],
  [{ positions: floats(0, 0) }, 'positions that are distinct'],
  [{ positions: floats(0, 2) }, 'positions that are distinct'],
  [{ times: floats(0, NaN) }, 'times from 1970'],
])('refuses malformed points (%#)', async (fault, message) => {
  const om = newClient();
  const exp = await (await om.runtime.experiment('e')).use();
  const good = floats(0, 1);
  const points = [{ key: 'm', values: good, steps: good, times: good, positions: good, ...fault }];
  await expect(
    om.connection.call(TrackingService.method.log, { runId: exp.tracking.runId, points }),
  ).rejects.toThrow(message);
  expect(await exp.data({ key: 'm' })).toEqual([]);
});

it('gives the same runs for a small page of an order as for all of it', async () => {
  const exp = await newClient().runtime.experiment('e');
  const losses = [3, 1, NaN, 1, Infinity, undefined, 'text', -Infinity, 1, 2, 3, ...Array(20).keys()];
  for (const [position, loss] of losses.entries())
    await exp.run(async () => {
      await exp.logParam('seventh', position % 7 === 0 ? 'yes' : 'no');
      if (loss !== undefined) await exp.logMetric('loss', loss);
    });
  const numbersOf = async (search) => (await exp.runs(search)).map(({ number }) => number);

  expect(await numbersOf({ orderBy: ['metrics.loss'], limit: 6 })).toEqual([8, 12, 13, 9, 4, 2]);
  for (const orderBy of [[], ['metrics.loss'], ['metrics.loss DESC'], ['metrics.loss', 'run']])
    for (const filter of ['', "params.seventh = 'yes'"]) {
      const all = await numbersOf({ orderBy, filter });
      for (const limit of [1, 3, 4, 27, 29])
        expect(await numbersOf({ orderBy, filter, limit })).toEqual(all.slice(0, limit));
    }
});
