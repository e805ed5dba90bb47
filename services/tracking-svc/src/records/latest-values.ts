import { Injectable } from '@nestjs/common';
import { Collections, type Entry, type LatestRecord, type RunRecord } from '../collections.js';
import { despiteDuplicates } from './entries.js';

const SUMMARISED = ['metric', 'param', 'tag', 'input', 'output'];
const MAX_CHARACTERS = 8000;

export function latestId(runId: string, { event, key }: Pick<Entry, 'event' | 'key'>): string {
  return `${runId}/${event}/${key}`;
}

/** One document for each key of a run, so that listing and comparing runs reads no series. */
@Injectable()
export class LatestValues {
  constructor(private readonly db: Collections) {}

  /** In whatever order and however often entries arrive, the one of the highest rank stays. */
  async update(entries: readonly Entry[], { experimentId }: RunRecord): Promise<void> {
    const latest = new Map<string, LatestRecord>();
    for (const entry of entries.filter(({ event }) => SUMMARISED.includes(event))) {
      const [_id, rank] = [latestId(entry.runId, entry), { step: entry.step ?? 0, entry: entry._id }];
      const other = latest.get(_id)?.rank;
      if (!other || rank.step > other.step || (rank.step === other.step && rank.entry > other.entry))
        latest.set(_id, { ...entry, _id, experimentId, rank });
    }
    if (latest.size === 0) return;
    const writes = [...latest.values()].map((record) => ({
      replaceOne: {
        filter: { _id: record._id, rank: { $lt: record.rank } },
        replacement: clipped(record),
        upsert: true,
      },
    }));
    const write = (): Promise<boolean> =>
      despiteDuplicates(this.db.latest.bulkWrite(writes, { ordered: false }));
    // A taken id means a higher rank, or a first write of another's that came in between.
    if (await write()) await write();
  }

  /** A tag that was removed is left out. */
  async of(
    filter:
      | { runId: { $in: string[] } }
      | { experimentId: { $in: string[] }; key?: { $in: string[] }; event?: string },
  ): Promise<Map<string, LatestRecord[]>> {
    const byRun = new Map<string, LatestRecord[]>();
    for await (const record of this.db.latest.find(filter)) {
      if (record.event === 'tag' && record.value === 'null') continue;
      if (!byRun.get(record.runId)?.push(record)) byRun.set(record.runId, [record]);
    }
    return byRun;
  }
}

function clipped(record: LatestRecord): LatestRecord {
  const { value, extra = '', event } = record;
  const text = value.startsWith('"') ? (JSON.parse(value) as string) : value;
  // An input is MLflow's description of a dataset, which its client must be able to parse.
  const isLong = text.length > MAX_CHARACTERS && event !== 'input';
  return {
    ...record,
    value: isLong ? JSON.stringify(`${text.slice(0, MAX_CHARACTERS).toWellFormed()}…`) : value,
    extra: extra.length > MAX_CHARACTERS ? undefined : record.extra,
  };
}
