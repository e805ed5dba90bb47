import { Injectable, type OnModuleInit } from '@nestjs/common';
import { Database, ensureIndexes, UNJOURNALLED } from '@ohmline/service-kit';
import type { ClientSession, Collection } from 'mongodb';

const PAGE_SIZE = 1000;
const NOT_CONDEMNED = { condemned: { $exists: false } };

/**
 * A key of the object store that no blob names: an upload that is under way, or a blob that has been collected.
 * A key is recorded here before anything is written to it. Nothing else is ever deleted from the store.
 */
export interface LooseKey {
  _id: string;
  /** When its object and parts may be deleted. */
  after: Date;
  isUpload: boolean;
  /** For a client's upload: its bucket, and the store's id for it. */
  bucket?: string;
  multipartId?: string;
  /** When a replica last began to join the parts. */
  joining?: Date;
  /** Its deletion has begun, so it can no longer become a blob. */
  condemned?: true;
}

@Injectable()
export class LooseKeyRepository implements OnModuleInit {
  private readonly keys: Collection<LooseKey>;

  constructor(database: Database) {
    this.keys = database.collection('store.loose');
  }

  async onModuleInit(): Promise<void> {
    await ensureIndexes(this.keys, [{ key: { after: 1 } }]);
  }

  async insert(key: LooseKey, session?: ClientSession): Promise<void> {
    await this.keys.insertOne(key, { session });
  }

  async setMultipartId(key: string, bucket: string, multipartId: string): Promise<void> {
    await this.keys.updateOne({ _id: key }, { $set: { bucket, multipartId } });
  }

  /** An extension that is lost is made up for by the next. @returns Null if the upload has ended. */
  extend(key: string, after: Date, bucket?: string): Promise<LooseKey | null> {
    return this.keys.findOneAndUpdate(
      { _id: key, isUpload: true, bucket, ...NOT_CONDEMNED },
      { $max: { after } },
      UNJOURNALLED,
    );
  }

  /** @returns False if another replica has begun to join the parts since `time`. */
  async startJoining(key: string, time: Date): Promise<boolean> {
    const { matchedCount } = await this.keys.updateOne(
      { _id: key, joining: { $not: { $gt: time } } },
      { $set: { joining: new Date() } },
    );
    return matchedCount > 0;
  }

  /** Call it in the transaction that makes a blob name the key. @returns False if the upload has ended. */
  async adopt(key: string, session: ClientSession): Promise<boolean> {
    const removal = await this.keys.deleteOne({ _id: key, isUpload: true, ...NOT_CONDEMNED }, { session });
    return removal.deletedCount > 0;
  }

  /** @returns False if a blob names the key by now. */
  async condemnUpload(key: string): Promise<boolean> {
    const ending = { $set: { condemned: true as const, after: new Date() } };
    return (await this.keys.updateOne({ _id: key, isUpload: true }, ending)).matchedCount > 0;
  }

  /** Yields each key whose time has come, once it is condemned. The caller forgets it, or it comes again. */
  async *condemnDue(): AsyncGenerator<LooseKey> {
    const due = { after: { $lte: new Date() } };
    for (
      let page: LooseKey[];
      (page = await this.keys.find(due, { limit: PAGE_SIZE }).toArray()).length > 0;
    ) {
      for (const key of page) {
        const { matchedCount } = await this.keys.updateOne(
          { _id: key._id, ...due },
          { $set: { condemned: true } },
        );
        if (matchedCount > 0) yield key;
      }
    }
  }

  async forget(key: string): Promise<void> {
    await this.keys.deleteOne({ _id: key });
  }
}
