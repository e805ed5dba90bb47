import type { JsonObject } from '@bufbuild/protobuf';
import { timestampDate } from '@bufbuild/protobuf/wkt';
import { Injectable } from '@nestjs/common';
import {
  InvalidArgumentError,
  quote,
  type ReadRecordsRequest,
  type ReadSeriesRequest,
  type TrackingRecord,
} from '@ohmline/contracts';
import type { Filter } from 'mongodb';
import { isDeepStrictEqual } from 'node:util';
import { Collections, type Entry, entryPrefix, type RunRecord, startingWith } from '../collections.js';
import { charactersOf, toRecord } from './entries.js';

const MAX_PAGE = 10_000;
const MAX_PAGE_CHARACTERS = 2 * 2 ** 20;
const DEFAULT_POINTS = 1000;
const SPAN_MS: Partial<Record<string, number>> = {
  s: 1000,
  m: 60_000,
  h: 3_600_000,
  d: 86_400_000,
  w: 604_800_000,
};

type Point = { _id: string; number: number };

@Injectable()
export class RecordReader {
  constructor(private readonly db: Collections) {}

  async read(
    request: ReadRecordsRequest,
    bucket: string,
  ): Promise<{ records: TrackingRecord[]; nextPageToken: string }> {
    const records: TrackingRecord[] = [];
    const limit = Math.min(request.pageSize || MAX_PAGE, MAX_PAGE);
    const experiment = await this.db.experiments.findOne({ _id: request.experimentId, bucket });
    if (!experiment) return { records, nextPageToken: '' };
    let characters = 0;
    let count = 0;
    let last = '';
    for await (const entry of this.db.entries.find(filterOf(request, experiment.lastRun), {
      sort: { _id: 1 },
      limit: limit + 1,
      batchSize: 2000,
    })) {
      characters += charactersOf(entry);
      if (++count > limit || (characters > MAX_PAGE_CHARACTERS && last))
        return { records, nextPageToken: last };
      if (hasFields(entry, request.extra ?? {})) records.push(toRecord(entry));
      last = entry._id;
    }
    return { records, nextPageToken: '' };
  }

  /** In one pass, and in memory for the result alone. */
  async series({ key, event, maxPoints }: ReadSeriesRequest, run: RunRecord): Promise<TrackingRecord[]> {
    const most = maxPoints || DEFAULT_POINTS;
    if (most < 4 || most > MAX_PAGE) throw new InvalidArgumentError(`Ask for 4 to ${MAX_PAGE} points.`);
    const filter = {
      key,
      event: event || 'metric',
      _id: startingWith(entryPrefix(run.experimentId, run.number)),
      number: { $gt: -Infinity },
    };
    const total = await this.db.entries.countDocuments(filter);
    const stretch = total <= most ? 1 : total / Math.floor((most - 2) / 2);
    const extremes = new Map<number, [Point, Point]>();
    const ends: string[] = [];
    let position = 0;
    // A limit of 0 would be none.
    for await (const point of this.db.entries.find<Point>(filter, {
      sort: { _id: 1 },
      projection: { number: 1 },
      limit: total || 1,
      batchSize: 20_000,
    })) {
      const at = Math.floor(position / stretch);
      const [low, high] = extremes.get(at) ?? [point, point];
      extremes.set(at, [point.number < low.number ? point : low, point.number > high.number ? point : high]);
      ends[Math.min(position++, 1)] = point._id;
    }
    const ids = [...ends, ...[...extremes.values()].flat().map(({ _id }) => _id)];
    return this.db.entries
      .find({ _id: { $in: ids } }, { sort: { _id: 1 } })
      .map(toRecord)
      .toArray();
  }
}

function filterOf(
  { experimentId, runs, events, keys, steps, since, until, pageToken }: ReadRecordsRequest,
  lastRun: number,
): Filter<Entry> {
  const numbers = [...new Set(runs.map((run) => (run < 0 ? Math.max(lastRun + 1 + run, 1) : run)))].sort(
    (a, b) => a - b,
  );
  const { $gt: first } = startingWith(entryPrefix(experimentId, numbers[0]));
  const oneOf = <Value>(values: Value[]): { $in: Value[] } | undefined =>
    values.length > 0 ? { $in: values } : undefined;
  return {
    _id: {
      ...startingWith(entryPrefix(experimentId, numbers.at(-1))),
      $gt: pageToken > first ? pageToken : first,
    },
    run: oneOf(numbers),
    event: oneOf(events),
    key: oneOf(keys),
    step: oneOf(steps),
    ...((since || until) && {
      dt: { $gte: since ? timeOf(since) : undefined, $lte: until && timestampDate(until) },
    }),
  };
}

function timeOf(since: string): Date {
  const [, count, unit = ''] = /^(\d{1,6})([smhdw])$/.exec(since) ?? [];
  const time = count
    ? new Date(Date.now() - Number(count) * (SPAN_MS[unit] ?? 0))
    : new Date(/T[\d:.]+$/.test(since) ? `${since}Z` : since);
  if (count ?? (/^\d{4}-/.test(since) && !Number.isNaN(time.getTime()))) return time;
  throw new InvalidArgumentError(
    `Cannot read the time ${quote(since)}. Write one such as 2026-03-01T12:00:00Z, or a span such as 12h or 7d.`,
  );
}

function hasFields({ extra = '{}', node, userid }: Entry, wanted: JsonObject): boolean {
  const conditions = Object.entries(wanted);
  const fields = conditions.length > 0 ? { node, userid, ...(JSON.parse(extra) as JsonObject) } : {};
  return conditions.every(([name, value]) =>
    [value, ...(Array.isArray(value) ? value : [])].some((each) =>
      isDeepStrictEqual(each, Reflect.get(fields, name)),
    ),
  );
}
