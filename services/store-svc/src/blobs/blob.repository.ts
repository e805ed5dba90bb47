import { Injectable, type OnModuleInit } from '@nestjs/common';
import { Database } from '@ohmline/service-kit';
import type { ClientSession, Collection } from 'mongodb';

export interface BlobRecord {
  /** The SHA-256 of the content. */
  _id: string;
  size: number;
  /** Where BlobStorage has the bytes. */
  key: string;
  /** The buckets that uploaded this content, and so may read it. */
  buckets: string[];
  /** Uploads that no put has claimed yet. They protect the blob until `heldUntil`. */
  holds: number;
  heldUntil: Date;
  /** Counts uploads and claims, so that a removal can tell that there was none since it looked. */
  touches: number;
}

@Injectable()
export class BlobRepository implements OnModuleInit {
  private readonly blobs: Collection<BlobRecord>;

  constructor(database: Database) {
    this.blobs = database.collection('store.blobs');
  }

  async onModuleInit(): Promise<void> {
    await this.blobs.createIndex({ key: 1 });
  }

  /** @returns The key that the content has: an earlier one, if it was stored already. */
  async hold(
    blob: Pick<BlobRecord, '_id' | 'size' | 'key'>,
    bucket: string,
    heldUntil: Date,
  ): Promise<string> {
    const earlier = await this.blobs.findOneAndUpdate(
      { _id: blob._id },
      {
        $setOnInsert: { size: blob.size, key: blob.key },
        $addToSet: { buckets: bucket },
        $inc: { holds: 1, touches: 1 },
        $max: { heldUntil },
      },
      { upsert: true },
    );
    return earlier?.key ?? blob.key;
  }

  find(id: string, bucket: string): Promise<BlobRecord | null> {
    return this.blobs.findOne({ _id: id, buckets: bucket });
  }

  /**
   * Releases one hold on each blob.
   * @returns Whether all the blobs exist.
   */
  async claim(ids: readonly string[], session?: ClientSession): Promise<boolean> {
    const distinct = [...new Set(ids)];
    const release = [
      { $set: { holds: { $max: [0, { $subtract: ['$holds', 1] }] }, touches: { $add: ['$touches', 1] } } },
    ];
    const { matchedCount } = await this.blobs.updateMany({ _id: { $in: distinct } }, release, { session });
    return matchedCount === distinct.length;
  }

  async *unheld(bucket: string | undefined): AsyncGenerator<BlobRecord> {
    const filter = {
      $or: [{ holds: 0 }, { heldUntil: { $lt: new Date() } }],
      ...(bucket && { buckets: bucket }),
    };
    for (let after: string | undefined = ''; after !== undefined;) {
      const page: BlobRecord[] = await this.blobs
        .find({ ...filter, _id: { $gt: after } }, { sort: { _id: 1 }, limit: 1000 })
        .toArray();
      yield* page;
      after = page.at(-1)?._id;
    }
  }

  async removeUntouched({ _id, key, touches }: BlobRecord): Promise<boolean> {
    return (await this.blobs.deleteOne({ _id, key, touches })).deletedCount > 0;
  }

  async hasKey(key: string): Promise<boolean> {
    return (await this.blobs.findOne({ key }, { projection: { _id: 1 } })) !== null;
  }
}
