import type { JsonObject } from '@bufbuild/protobuf';
import type { Column } from '@ohmline/contracts/v1/table';
import { type ReactNode, useState } from 'react';
import { type Api, useLoaded } from '../api.js';
import { Bars } from '../components/chart.js';
import { Empty, Guarded } from '../components/page.js';
import { binsOf, textOf } from '../values.js';
import { readRows } from './rows.js';

const AT_ONCE = 12;
const MAX_CATEGORIES = 8;
const NUMBERS = ['int64', 'uint64', 'float64', 'decimal'];
const TIMES = ['date', 'timestamp'];

type Histogram = { labels: string[]; heights: number[]; note: string };
type Read = (...steps: JsonObject[]) => Promise<string[][]>;

const call = (name: string, ...args: JsonObject[]): JsonObject => ({ call: name, args });
const VALUE = { column: 'value' };
const keeping = (expression: JsonObject): JsonObject => ({
  project: { outputs: [{ name: 'value', expression }] },
});
const COUNTED = { aggregate: { keys: ['value'], measures: [{ column: 'value', function: 'count' }] } };

export function Histograms({ dataset, columns }: { dataset: string; columns: Column[] }): ReactNode {
  const [limit, setLimit] = useState(AT_ONCE);
  const drawn = columns.filter(
    ({ type, index }) => !index && [...NUMBERS, ...TIMES, 'string', 'bool'].includes(type),
  );
  if (drawn.length === 0) return <Empty>No column holds numbers, times or text.</Empty>;
  return (
    <div className="tiles">
      {drawn.slice(0, limit).map((column) => (
        <Guarded key={column.name}>
          <ColumnBars dataset={dataset} column={column} />
        </Guarded>
      ))}
      {drawn.length > limit && (
        <div>
          <button className="outline contrast" onClick={() => setLimit(limit + AT_ONCE)}>
            Show more
          </button>
        </div>
      )}
    </div>
  );
}

/** The store runs two queries at a time, and a page of the preview should not wait behind all of these. */
let turn: Promise<unknown> = Promise.resolve();

function ColumnBars({ dataset, column: { name, type } }: { dataset: string; column: Column }): ReactNode {
  function load(api: Api): Promise<Histogram> {
    const present = [keeping({ column: name }), { filter: { where: { value__isnull: false } } }];
    const read: Read = async (...steps) =>
      (await readRows(api, dataset, [...present, ...steps])).rows.map((row) => row.map(textOf));
    const loaded = turn.then(() =>
      NUMBERS.includes(type)
        ? ofNumbers(read, type.endsWith('int64'))
        : TIMES.includes(type)
          ? ofTimes(read)
          : ofCategories(read),
    );
    turn = loaded.catch(() => undefined);
    return loaded;
  }
  const { note, ...bars } = useLoaded(['histogram', dataset, name], load);
  return (
    <Bars
      title={
        <>
          {name} <small>{bars.labels.length > 0 ? note : 'no values'}</small>
        </>
      }
      {...bars}
    />
  );
}

async function ofNumbers(read: Read, isWhole: boolean): Promise<Histogram> {
  const finite = [
    keeping(call('div', VALUE, { literal: 1 })),
    { filter: { where: { value__between: [-1e300, 1e300] } } },
  ];
  const [[lowest, highest] = []] = await read(...finite, {
    aggregate: { measures: ['min', 'max'].map((each) => ({ column: 'value', function: each })) },
  });
  if (!lowest || Number.isNaN(Number(lowest))) return { labels: [], heights: [], note: '' };
  const { start, width, labels } = binsOf(Number(lowest), Number(highest), isWhole ? 1 : 0);
  const counts = await read(
    ...finite,
    keeping(call('floor', call('div', call('sub', VALUE, { literal: start }), { literal: width }))),
    COUNTED,
  );
  const byBin = new Map(counts.map(([bin, count]) => [Number(bin), Number(count)]));
  return { labels, heights: labels.map((_, bin) => byBin.get(bin) ?? 0), note: '' };
}

async function ofTimes(read: Read): Promise<Histogram> {
  const monthOf = call('add', call('mul', call('year', VALUE), { literal: 100 }), call('month', VALUE));
  for (const [note, key, shortest] of [
    ['by year', call('year', VALUE), 4],
    ['by month', monthOf, 3],
    ['by day', call('add', call('mul', monthOf, { literal: 100 }), call('day', VALUE)), 0],
  ] as const) {
    const rows = await read(keeping(key), COUNTED, { sort: { names: ['value'] } });
    if (rows.length >= shortest)
      return {
        labels: rows.map(([digits = '']) => digits.replace(/(?<=^\d{4}(\d\d)?)(?=\d)/g, '-')),
        heights: rows.map(([, count]) => Number(count)),
        note,
      };
  }
  return { labels: [], heights: [], note: '' };
}

async function ofCategories(read: Read): Promise<Histogram> {
  const rows = await read(
    COUNTED,
    { sort: { names: ['-value_count'] } },
    { slice: { stop: MAX_CATEGORIES + 1 } },
  );
  const shown = rows.slice(0, MAX_CATEGORIES);
  return {
    labels: shown.map(([value = '']) => value),
    heights: shown.map(([, count]) => Number(count)),
    note: rows.length > shown.length ? 'the commonest' : '',
  };
}
