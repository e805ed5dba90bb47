import { Injectable, type OnModuleInit } from '@nestjs/common';
import type { Principal } from '@ohmline/contracts';
import { LATEST, type Reference, RESULTS_FOLDER } from '@ohmline/metadata';
import { Database } from '@ohmline/service-kit';
import type { ClientSession, Collection, Filter, ObjectId } from 'mongodb';
import type { Address } from '../objects/object.repository.js';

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
    await this.uses.createIndexes([{ key: BY_TASK }, { key: { bucket: 1, version: 1, kind: 1 } }]);
  }

  /** Does nothing for a caller that is no task. */
  async record(
    users: Principal | Principal[],
    use: Omit<Use, 'taskId' | 'attempt' | 'summary' | 'time'>,
    session?: ClientSession,
  ): Promise<void> {
    const tasks = [users].flat().filter(({ taskId }) => taskId);
    if (tasks.length === 0 || use.name.startsWith(RESULTS_FOLDER)) return;
    const { objectId, isLive, ...key } = use;
    const upserts = tasks.map(({ taskId, attempt, summary }) => ({
      updateOne: {
        filter: { taskId, attempt, ...key },
        update: { $setOnInsert: { summary, objectId, isLive, time: new Date() } },
        upsert: true,
        hint: BY_TASK,
      },
    }));
    await this.uses.bulkWrite(upserts, { session });
  }

  /** Oldest first. */
  find(filter: Filter<Use>, limit: number): Promise<Use[]> {
    return this.uses.find(filter, { sort: { time: 1, _id: 1 }, limit }).toArray();
  }
}
