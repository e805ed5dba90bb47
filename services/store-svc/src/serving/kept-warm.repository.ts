import { Injectable } from '@nestjs/common';
import { Database } from '@ohmline/service-kit';
import type { Collection } from 'mongodb';

export interface KeptWarmRecord {
  /** The bucket, a slash and the name. */
  _id: string;
  bucket: string;
  /** With its tag or version. It goes by name, so it outlasts an import that replaces the model. */
  name: string;
  workers: number;
  problem: string;
}

@Injectable()
export class KeptWarmRepository {
  private readonly kept: Collection<KeptWarmRecord>;

  constructor(database: Database) {
    this.kept = database.collection('store.kept-warm');
  }

  /** @param bucket Undefined for all. */
  list(bucket?: string): Promise<KeptWarmRecord[]> {
    return this.kept.find({ bucket }, { sort: { _id: 1 } }).toArray();
  }

  async save({ _id, ...fields }: KeptWarmRecord, { upsert }: { upsert: boolean }): Promise<void> {
    await this.kept.updateOne({ _id }, { $set: fields }, { upsert });
  }

  /** @returns Whether there was one. */
  async remove(_id: string): Promise<boolean> {
    return (await this.kept.deleteOne({ _id })).deletedCount > 0;
  }
}
