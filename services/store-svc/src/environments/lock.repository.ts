import { Injectable } from '@nestjs/common';
import { Database, digestOf } from '@ohmline/service-kit';
import type { Collection } from 'mongodb';

interface LockRecord {
  /** The bucket, a slash and the SHA-256 of the text. */
  _id: string;
  json: string;
}

/** Locks by their content, so that versions which resolve to the same releases share one. Like the lineage, they outlast versions. */
@Injectable()
export class LockRepository {
  private readonly locks: Collection<LockRecord>;

  constructor(database: Database) {
    this.locks = database.collection('store.locks');
  }

  /** @returns The lock's id. */
  async save(bucket: string, json: string): Promise<string> {
    const id = digestOf(json).toString('hex');
    await this.locks.updateOne({ _id: `${bucket}/${id}` }, { $setOnInsert: { json } }, { upsert: true });
    return id;
  }

  async find(bucket: string, id: string): Promise<string | undefined> {
    return (await this.locks.findOne({ _id: `${bucket}/${id}` }))?.json;
  }
}
