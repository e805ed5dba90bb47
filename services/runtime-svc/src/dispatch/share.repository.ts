import { Injectable } from '@nestjs/common';
import { Database } from '@ohmline/service-kit';
import type { Collection } from 'mongodb';

export interface Share {
  weight: number;
  /** 0 is no limit. */
  maxRunning: number;
}

@Injectable()
export class ShareRepository {
  /** By bucket. One without a record, or a field that is unset, has the default. */
  private readonly shares: Collection<Partial<Share> & { _id: string }>;

  constructor(database: Database) {
    this.shares = database.collection('runtime.shares');
  }

  async byBucket(): Promise<Map<string, Partial<Share>>> {
    return new Map((await this.shares.find().toArray()).map(({ _id, ...share }) => [_id, share]));
  }

  async save(bucket: string, share: Partial<Share>): Promise<void> {
    await this.shares.updateOne({ _id: bucket }, { $set: share }, { upsert: true });
  }
}
