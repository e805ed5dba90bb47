import { type ExperimentRun, TrackingService } from '@ohmline/contracts/v1/tracking';
import type { ReactNode } from 'react';
import { type Api, LIVE, useLoaded } from '../api.js';
import { Curves } from '../components/chart.js';
import { Empty, Guarded } from '../components/page.js';
import { jsonOf, textOf } from '../values.js';

const MAX_CHARTS = 12;
const MAX_POINTS = 500;

type Logged = { run: ExperimentRun; keys: string[] };

/** A chart for each key, with a curve for each run. */
export function RunCurves({
  experimentId,
  numbers,
  event,
}: {
  experimentId: string;
  numbers: number[];
  event: 'metric' | 'profile';
}): ReactNode {
  async function loggedBy({ call }: Api, number: number): Promise<Logged[]> {
    const { run } = await call(TrackingService.method.getRun, { experimentId, number });
    // A profile has each of its keys in its first sample.
    const records =
      event === 'metric'
        ? (run?.latest ?? [])
        : (
            await call(TrackingService.method.readRecords, {
              experimentId,
              runs: [number],
              events: [event],
              pageSize: 50,
            })
          ).records;
    return run
      ? [{ run, keys: records.flatMap((record) => (record.event === event ? record.key : [])) }]
      : [];
  }
  const logged = useLoaded(['keys', experimentId, numbers, event], async (api) =>
    (await Promise.all(numbers.map((number) => loggedBy(api, number)))).flat(),
  );
  const keys = [...new Set(logged.flatMap((each) => each.keys))].sort();
  if (keys.length === 0)
    return (
      <Empty>{numbers.length > 0 ? `The chosen runs have no ${event}s.` : 'Choose runs to compare.'}</Empty>
    );
  return (
    <>
      <div className="tiles wide">
        {keys.slice(0, MAX_CHARTS).map((key) => (
          <Guarded key={key}>
            <KeyCurves runs={logged.map(({ run }) => run)} event={event} name={key} />
          </Guarded>
        ))}
      </div>
      {keys.length > MAX_CHARTS && (
        <Empty>
          These are the first {MAX_CHARTS} of {keys.length}.
        </Empty>
      )}
    </>
  );
}

function KeyCurves({
  runs,
  event,
  name: key,
}: {
  runs: ExperimentRun[];
  event: string;
  name: string;
}): ReactNode {
  const load = ({ call }: Api): Promise<Parameters<typeof Curves>[0]['curves']> =>
    Promise.all(
      runs.map(async ({ id: runId, number }) => {
        const { records } = await call(TrackingService.method.readSeries, {
          runId,
          key,
          event,
          maxPoints: MAX_POINTS,
        });
        return {
          label: `Run ${number}`,
          points: records.map(({ step, value }, position) => ({
            x: step ?? position,
            y: Number(textOf(jsonOf(value))),
          })),
        };
      }),
    );
  const isLive = runs.some(({ ended }) => !ended);
  return (
    <Curves
      title={key}
      curves={useLoaded(
        ['series', runs.map(({ id }) => id), event, key],
        load,
        isLive ? 3 * LIVE : undefined,
      )}
    />
  );
}
