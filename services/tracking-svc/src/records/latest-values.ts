import { Injectable } from '@nestjs/common';
import { despiteDuplicates } from '@ohmline/service-kit';
import { Collections, type Entry, type LatestRecord, type RunRecord } from '../collections.js';

const SUMMARISED = ['metric', 'param', 'tag', 'input', 'output'];
const MAX_CHARACTERS = 8000;

type Rank = LatestRecord['rank'];

export function latestId(runId: string, { event, key }: Pick<Entry, 'event' | 'key'>): string {
  return `${runId}/${event}/${key}`;
}

/** One document for each key of a run, so that listing and comparing runs reads no series. */
@Injectable()
export class LatestValues {
  constructor(private readonly db: Collections) {}

  /** In whatever order and however often entries arrive, the one of the highest rank stays. */
  async update(entries: readonly Entry[], { experimentId }: RunRecord): Promise<void> {
    const latest = new Map<string, Entry>();
    for (const entry of entries.filter(({ event }) => SUMMARISED.includes(event))) {
      const id = latestId(entry.runId, entry);
      const other = latest.get(id);
      if (!other || outranks(rankOf(entry), rankOf(other))) latest.set(id, entry);
    }
    if (latest.size === 0) return;
    const writes = [...latest].map(([_id, entry]) => ({
      replaceOne: {
        filter: { _id, rank: { $lt: rankOf(entry) } },
        replacement: clipped({ ...entry, _id, experimentId, rank: rankOf(entry) }),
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

function rankOf({ step = 0, _id }: Entry): Rank {
  return { step, entry: _id };
}

/** As MongoDB compares them. */
function outranks(one: Rank, other: Rank): boolean {
  return one.step === other.step ? one.entry > other.entry : one.step > other.step;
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
