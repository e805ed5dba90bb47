import { Injectable, type OnModuleInit } from '@nestjs/common';
import type { TriggerEvent } from '@ohmline/contracts';
import { Database, ensureIndexes, isDuplicateKey } from '@ohmline/service-kit';
import type { Collection, Filter } from 'mongodb';

const FORMAT = 1;

interface Entry {
  /** The object's id and then a time, so that an object's entries lie together and in order. */
  _id: string;
  objectId: string;
  bucket: string;
  taskId?: string;
  message: string;
}

export interface RunRecord extends Entry {
  status: string;
  ts: Date;
  results: string;
  version: string;
  event: string;
}

/** What was decided about one due time, or about one change that a trigger has seen. */
export interface TriggerRecord extends Entry {
  status: 'STARTED' | 'SKIPPED' | 'ERROR';
  due: Date;
  decided: Date;
  /** For a change: what its run is told, the triggers that have led to it, and the last change that it stands for. */
  change?: { event: Omit<TriggerEvent, '$typeName'>; triggerChain: string[]; lastNumber: number };
  isBackfill?: true;
  /** How its task has ended. */
  outcome?: string;
  /** When its task is next looked at. It is removed once the outcome is known, and a failure has been reported. */
  checkAt?: Date;
}

export function entryId(objectId: string, time: Date, distinction = ''): string {
  return `${objectId}/${time.toISOString()}/${distinction}`;
}

/** The entries of an object, before one that a page ended with. */
function before(objectId: string, id: string): { _id: { $gt: string; $lt: string } } {
  return { _id: { $gt: `${objectId}/`, $lt: id.startsWith(`${objectId}/`) ? id : `${objectId}0` } };
}

/** By the object's id, so a history follows a rename, and a new object of the same name starts without one. */
@Injectable()
export class HistoryRepository implements OnModuleInit {
  private readonly runRecords: Collection<RunRecord>;
  private readonly triggerRecords: Collection<TriggerRecord>;

  constructor(private readonly database: Database) {
    this.runRecords = database.collection('jobs.runs');
    this.triggerRecords = database.collection('jobs.triggers');
  }

  async onModuleInit(): Promise<void> {
    await this.database.claimFormat('jobs', FORMAT);
    await ensureIndexes(this.runRecords, [{ key: { taskId: 1 } }]);
    await ensureIndexes(this.triggerRecords, [{ key: { checkAt: 1 }, sparse: true }]);
  }

  async addRun(run: RunRecord): Promise<void> {
    await this.runRecords.insertOne(run).catch(ignoreDuplicate);
  }

  /** Newest first. */
  runs(
    objectId: string,
    limit: number,
    pageToken = '',
    filter: Filter<RunRecord> = {},
  ): Promise<RunRecord[]> {
    return this.runRecords
      .find({ ...before(objectId, pageToken), ...filter }, { sort: { _id: -1 }, limit })
      .toArray();
  }

  /** @returns The first that any replica has added for this due time. */
  async addTrigger(trigger: TriggerRecord): Promise<TriggerRecord> {
    await this.triggerRecords.insertOne(trigger).catch(ignoreDuplicate);
    return (await this.triggerRecords.findOne({ _id: trigger._id })) ?? trigger;
  }

  async completeTrigger(id: string, outcome: Partial<TriggerRecord>): Promise<void> {
    await this.triggerRecords.updateOne({ _id: id }, { $set: outcome });
  }

  /** Does nothing if a backfill has given the due time another task meanwhile. */
  async noteOutcome(
    { _id, taskId }: TriggerRecord,
    next: { outcome?: string } | { checkAt: Date },
  ): Promise<void> {
    const update = { $set: next, ...(!('checkAt' in next) && { $unset: { checkAt: true as const } }) };
    await this.triggerRecords.updateOne({ _id, taskId: taskId ?? { $exists: false } }, update);
  }

  dueForCheck(limit: number): Promise<TriggerRecord[]> {
    return this.triggerRecords
      .find({ checkAt: { $lte: new Date() } }, { sort: { checkAt: 1 }, limit })
      .toArray();
  }

  triggersById(ids: string[]): Promise<TriggerRecord[]> {
    return this.triggerRecords.find({ _id: { $in: ids } }).toArray();
  }

  /** All or none. */
  async replaceTriggers(triggers: readonly TriggerRecord[]): Promise<void> {
    const writes = triggers.map(({ _id, ...replacement }) => ({
      replaceOne: { filter: { _id }, replacement, upsert: true },
    }));
    if (writes.length > 0)
      await this.database.transaction((session) => this.triggerRecords.bulkWrite(writes, { session }));
  }

  /** Newest first. */
  triggers(objectId: string, limit: number, pageToken = ''): Promise<TriggerRecord[]> {
    return this.triggerRecords.find(before(objectId, pageToken), { sort: { _id: -1 }, limit }).toArray();
  }

  /** One step through the index for each object, however long its history. */
  async *owners(): AsyncGenerator<Pick<Entry, 'objectId' | 'bucket'>> {
    for (const name of [this.runRecords.collectionName, this.triggerRecords.collectionName]) {
      const next = (after: string): Promise<Entry | null> =>
        this.database.collection<Entry>(name).findOne({ _id: { $gt: after } }, { sort: { _id: 1 } });
      for (let entry = await next(''); entry; entry = await next(`${entry.objectId}0`)) yield entry;
    }
  }

  async remove(objectId: string): Promise<void> {
    await this.runRecords.deleteMany(before(objectId, ''));
    await this.triggerRecords.deleteMany(before(objectId, ''));
  }
}

function ignoreDuplicate(error: unknown): void {
  if (!isDuplicateKey(error)) throw error;
}
