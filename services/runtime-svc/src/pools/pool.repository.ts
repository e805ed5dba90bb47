import { Injectable } from '@nestjs/common';
import { Database, isDuplicateKey } from '@ohmline/service-kit';
import type { Collection } from 'mongodb';

/** What was last seen of a pool in the cluster. */
export interface PoolState {
  replicas: number;
  /** When all its replicas were last needed. */
  needed?: Date;
  /** Why pods do not start. One that is not a single task's has no `taskId`. */
  problems: { taskId?: string; reason: string }[];
}

export interface PoolRecord extends Partial<PoolState> {
  /** The pool's name. */
  _id: string;
  /** The replica of this service that steers it, and until when. */
  steward?: string;
  stewardUntil?: Date;
  /** The last online prediction. */
  woken?: Date;
}

@Injectable()
export class PoolRepository {
  private readonly pools: Collection<PoolRecord>;

  constructor(database: Database) {
    this.pools = database.collection('runtime.pools');
  }

  /** Null while another replica steers the pool. */
  async steer(_id: string, steward: string, forMs: number): Promise<PoolRecord | null> {
    const free = { _id, $or: [{ steward }, { stewardUntil: { $not: { $gt: new Date() } } }] };
    try {
      return await this.pools.findOneAndUpdate(
        free,
        { $set: { steward, stewardUntil: new Date(Date.now() + forMs) } },
        { upsert: true, returnDocument: 'after' },
      );
    } catch (error) {
      if (isDuplicateKey(error)) return null;
      throw error;
    }
  }

  async save(_id: string, steward: string, state: Partial<PoolState>): Promise<void> {
    await this.pools.updateOne({ _id, steward }, { $set: state });
  }

  wake(_id: string): Promise<PoolRecord | null> {
    return this.pools.findOneAndUpdate({ _id }, { $set: { woken: new Date() } }, { upsert: true });
  }

  async byName(): Promise<Map<string, PoolRecord>> {
    return new Map((await this.pools.find().toArray()).map((record) => [record._id, record]));
  }
}
