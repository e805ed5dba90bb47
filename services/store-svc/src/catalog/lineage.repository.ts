import { Injectable, type OnModuleInit } from '@nestjs/common';
import { type Principal, treeRangeOf } from '@ohmline/contracts';
import { FUNCTIONS_FOLDER, LATEST, PREFIXES, type Reference, RESULTS_FOLDER } from '@ohmline/metadata';
import { Database, ensureIndexes, despiteDuplicates, digestOf } from '@ohmline/service-kit';
import { type ClientSession, type Collection, type Filter, ObjectId } from 'mongodb';
import type { Address } from './object.repository.js';

const BY_TASK = { taskId: 1, name: 1 } as const;

/** One use of a name by one attempt of a task. It outlives the task. */
export interface Use extends Address {
  taskId: string;
  attempt: number;
  summary: string;
  /** A lookup only asked for metadata. */
  kind: 'read' | 'write' | 'lookup';
  /** What followed the name: `@production^`. */
  selector: string;
  /** The version's id; empty where the name matched nothing. */
  version: string;
  objectId?: ObjectId;
  /** Its data lies outside, and may change without a new version. */
  isLive?: boolean;
  time: Date;
}

/** A use, apart from who made it and when. */
export type VersionUse = Omit<Use, 'taskId' | 'attempt' | 'summary' | 'time'>;

/** The uses that have these fields. Both ends of the time span belong to it. */
export interface UseQuery extends Partial<Omit<Use, 'kind' | 'time'>> {
  kinds?: Use['kind'][];
  since?: Date;
  until?: Date;
}

export function selectorOf(
  { version, back }: Pick<Reference, 'version' | 'back'> = { version: LATEST, back: 0 },
): string {
  return `@${version}${'^'.repeat(back)}`;
}

@Injectable()
export class LineageRepository implements OnModuleInit {
  private readonly uses: Collection<Use>;

  constructor(database: Database) {
    this.uses = database.collection('store.lineage');
  }

  async onModuleInit(): Promise<void> {
    await ensureIndexes(this.uses, [
      { key: BY_TASK },
      { key: { bucket: 1, version: 1, kind: 1 } },
      { key: { objectId: 1 }, partialFilterExpression: { kind: 'read' } },
    ]);
  }

  /** Does nothing for a caller that is no task. A use that is recorded again keeps its first time. */
  async record(
    { taskId, attempt, summary }: Principal,
    use: VersionUse,
    session?: ClientSession,
  ): Promise<void> {
    // Storing a child's code is no result of a workflow. The child's own read names that code.
    const isOfChild =
      use.kind !== 'read' && use.prefix === PREFIXES.scripts && use.name.startsWith(FUNCTIONS_FOLDER);
    if (!taskId || isOfChild || use.name.startsWith(RESULTS_FOLDER)) return;
    const { objectId, isLive, ...key } = use;
    await this.uses.updateOne(
      { taskId, attempt, ...key },
      { $setOnInsert: { summary, objectId, isLive, time: new Date() } },
      { upsert: true, hint: BY_TASK, session },
    );
  }

  /** Notes that the task which wrote the source, if one did, has thereby written the copy too. */
  async recordCopy(source: string, copy: Address & Pick<Use, 'version' | 'objectId'>): Promise<void> {
    const { bucket, version } = copy;
    const write = await this.uses.findOne(
      { bucket, version: source, kind: 'write' },
      { projection: { _id: 0 } },
    );
    if (!write) return;
    const key = { bucket, version, kind: write.kind, taskId: write.taskId };
    await this.uses.updateOne(key, { $setOnInsert: { ...write, ...copy } }, { upsert: true });
  }

  /** An attempt has at most one pinned read. Its id follows from the attempt, so it is stored once however often it comes. */
  async recordPinned(uses: readonly Use[]): Promise<void> {
    const records = uses.map((use) => {
      const id = digestOf(`${use.taskId} ${use.attempt}`).subarray(0, 12);
      // An ObjectId begins with its time, which keeps new ones together in the index.
      id.writeUInt32BE(Math.floor(use.time.getTime() / 1000));
      return { _id: new ObjectId(id), ...use };
    });
    if (records.length > 0) await despiteDuplicates(this.uses.insertMany(records, { ordered: false }));
  }

  /** Those of a task and of all its steps and children. */
  findInTree(taskId: string, query: UseQuery, limit: number): Promise<Use[]> {
    const { from, before } = treeRangeOf(taskId);
    return this.oldest({ ...filterOf(query), taskId: { $gte: from, $lt: before } }, limit);
  }

  /** The ids of an object's versions that tasks have read, the last to be read first. */
  async versionsRead({ bucket, prefix }: Address, objectId: ObjectId, limit: number): Promise<string[]> {
    const versions = this.uses.aggregate<{ _id: string }>([
      { $match: { bucket, prefix, objectId, kind: 'read' } },
      { $group: { _id: '$version', time: { $max: '$time' } } },
      { $sort: { time: -1 } },
      { $limit: limit },
    ]);
    return (await versions.toArray()).map(({ _id }) => _id);
  }

  /** Oldest first. */
  find(query: UseQuery, limit: number): Promise<Use[]> {
    return this.oldest(filterOf(query), limit);
  }

  private oldest(filter: Filter<Use>, limit: number): Promise<Use[]> {
    return this.uses.find(filter, { sort: { time: 1, _id: 1 }, limit }).toArray();
  }
}

/** The driver leaves out whatever is undefined. */
function filterOf({ kinds, since, until, ...fields }: UseQuery): Filter<Use> {
  return { ...fields, kind: kinds && { $in: kinds }, time: (since ?? until) && { $gte: since, $lte: until } };
}
