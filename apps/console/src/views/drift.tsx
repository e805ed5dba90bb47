import { BlobService } from '@ohmline/contracts/v1/blob';
import { StoreService } from '@ohmline/contracts/v1/store';
import { type TrackingRecord, TrackingService } from '@ohmline/contracts/v1/tracking';
import type { ReactNode } from 'react';
import { useChoices } from '../address.js';
import { type Api, bytesRoute, useLoaded } from '../api.js';
import { Status, Time } from '../components/cells.js';
import { Bars } from '../components/chart.js';
import { Empty, Guarded } from '../components/page.js';
import { binsOf, jsonOf, rounded } from '../values.js';

const MAX_CATEGORIES = 12;

type ColumnSample = { name: string; values: (number | string | null)[]; isCategorical: boolean };
type Finding = { column: string; statistic: string; pvalue: number; seq_to: number };

async function recordsOf({ call }: Api, experimentId: string): Promise<TrackingRecord[]> {
  const all: TrackingRecord[] = [];
  let pageToken = '';
  do {
    const page = await call(TrackingService.method.readRecords, {
      experimentId,
      events: ['snapshot', 'drift'],
      pageToken,
    });
    all.push(...page.records);
    pageToken = page.nextPageToken;
  } while (pageToken);
  return all;
}

async function sampleOf({ call, send }: Api, { value }: TrackingRecord): Promise<ColumnSample[]> {
  const { content, lease, missing } = await call(StoreService.method.get, {
    prefix: 'data/',
    name: (jsonOf(value) as { data: string }).data,
  });
  if (content.case !== 'file') throw new Error(missing);
  return (
    await send(bytesRoute(BlobService.method.download), {
      method: 'POST',
      body: JSON.stringify({ blobId: content.value.id, lease }),
    })
  ).json() as Promise<ColumnSample[]>;
}

export function Drift({ experimentId }: { experimentId: string }): ReactNode {
  const byRun = Map.groupBy(
    useLoaded(['drift', experimentId], (api) => recordsOf(api, experimentId)),
    ({ run }) => run,
  );
  if (byRun.size === 0)
    return (
      <Empty>
        No monitor has taken a snapshot. Make one with <code>as_monitor</code>.
      </Empty>
    );
  // A monitor has a run of its own.
  return [...byRun].map(([run, records]) => (
    <Guarded key={run}>
      <Monitor run={run} records={records} />
    </Guarded>
  ));
}

function Monitor({ run, records }: { run: number; records: TrackingRecord[] }): ReactNode {
  const [choices, choose] = useChoices();
  const snapshots = records.filter(({ event }) => event === 'snapshot');
  const ends = [snapshots[0], snapshots.at(-1)].flatMap((each) => each ?? []);
  const samples = useLoaded(['samples', ends.map(({ value }) => jsonOf(value))], (api) =>
    Promise.all(ends.map((snapshot) => sampleOf(api, snapshot))),
  );
  const findings = records
    .flatMap(({ event, value }) => (event === 'drift' ? (jsonOf(value) as Finding[]) : []))
    .filter(({ seq_to }) => seq_to === snapshots.length - 1);
  const names = [...new Set(samples.flat().map(({ name }) => name))];
  const column = choices[`column${run}`] ?? findings[0]?.column ?? names[0];
  const finding = findings.find((each) => each.column === column);
  const { labels, shares } = sharesOf(samples.map((sample) => sample.find(({ name }) => name === column)));
  return (
    <>
      <div className="row">
        <label>
          Column of {ends[0]?.key}
          <select value={column} onChange={({ target }) => choose({ [`column${run}`]: target.value })}>
            {names.map((name) => (
              <option key={name} value={name}>
                {name}
                {findings.some((each) => each.column === name) && ' (drift)'}
              </option>
            ))}
          </select>
        </label>
        <span>
          {finding ? (
            <>
              <Status of="DRIFT" /> by the test {finding.statistic}, with p = {rounded(finding.pvalue, 2)}
            </>
          ) : (
            'No drift has been captured in it.'
          )}
        </span>
      </div>
      <div className="tiles wide">
        {ends.map(({ dt }, side) => (
          <Bars
            key={side}
            title={
              <>
                {side ? 'Latest' : 'Baseline'}, in %{' '}
                <small>
                  <Time of={dt} />
                </small>
              </>
            }
            labels={labels}
            heights={shares[side] ?? []}
            top={Math.max(...shares.flat(), 1)}
            colour={side}
          />
        ))}
      </div>
    </>
  );
}

/** In the same bins on both sides. */
function sharesOf(columns: (ColumnSample | undefined)[]): { labels: string[]; shares: number[][] } {
  const all = columns.flatMap((column) => column?.values ?? [null]);
  const numbers = columns.some((column) => column?.isCategorical)
    ? []
    : all.filter((value) => typeof value === 'number').sort((a, b) => a - b);
  const bins = numbers.length > 0 ? binsOf(numbers[0] ?? 0, numbers.at(-1) ?? 0) : undefined;
  const labelOf = (value: ColumnSample['values'][number]): string =>
    value === null
      ? '(missing)'
      : bins
        ? (bins.labels[Math.floor((Number(value) - bins.start) / bins.width)] ?? '')
        : String(value);
  const commonest = [...Map.groupBy(all, labelOf)]
    .sort(([, a], [, b]) => b.length - a.length)
    .map(([label]) => label);
  const labels = bins
    ? [...bins.labels, ...commonest.filter((label) => label === '(missing)')]
    : commonest.slice(0, MAX_CATEGORIES);
  const shares = columns.map(({ values } = { name: '', values: [null], isCategorical: false }) => {
    const groups = Map.groupBy(values, labelOf);
    return labels.map(
      (label) => Math.round((1000 * (groups.get(label)?.length ?? 0)) / (values.length || 1)) / 10,
    );
  });
  return { labels, shares };
}
