import { Injectable, type OnModuleInit } from '@nestjs/common';
import { TimeoutError } from '@ohmline/contracts';
import { notebookName, PREFIXES } from '@ohmline/metadata';
import { Database, ensureIndexes } from '@ohmline/service-kit';
import type { ClientSession, Collection, Filter, FindCursor, ObjectId } from 'mongodb';
import { type VersionRecord, VERSIONS } from './version.repository.js';

export interface Address {
  bucket: string;
  prefix: string;
  name: string;
}

/** Only MLflow's registry shows such a model. It keeps its attributes, and the number that its next version follows. */
export const NO_VERSION = '';

export interface ObjectRecord extends Address {
  _id: ObjectId;
  /** The number and kind of the latest version. A model that has no version has the kind NO_VERSION. */
  head: number;
  kind: string;
  /** Tagged JSON, as text, so that no key of the user's means anything to MongoDB. */
  attributes: string;
  created: Date;
  modified: Date;
}

/** An object id without a name: dropped, or still being imported. Its versions may go from `after` on. */
export interface OrphanRecord {
  _id: ObjectId;
  address: Address;
  after: Date;
  /** Its removal has begun. */
  condemned?: true;
}

export interface NameRange {
  bucket: string;
  prefix: string;
  startsWith: string;
  after: string;
  kinds: readonly string[];
}

@Injectable()
export class ObjectRepository implements OnModuleInit {
  private readonly objects: Collection<ObjectRecord>;
  private readonly orphans: Collection<OrphanRecord>;

  constructor(database: Database) {
    this.objects = database.collection('store.objects');
    this.orphans = database.collection('store.orphans');
  }

  async onModuleInit(): Promise<void> {
    await ensureIndexes(this.objects, [{ key: { bucket: 1, prefix: 1, name: 1 }, unique: true }]);
    await ensureIndexes(this.orphans, [{ key: { after: 1 } }]);
  }

  find({ bucket, prefix, name }: Address, session?: ClientSession): Promise<ObjectRecord | null> {
    return this.objects.findOne({ bucket, prefix, name }, { session });
  }

  /** With its latest version, in one round trip. Only a transaction sees the two as of one moment. */
  async findWithHead(
    { bucket, prefix, name }: Address,
    session: ClientSession,
  ): Promise<{ object: ObjectRecord | null; latest: VersionRecord | null }> {
    const isHead = { $and: [{ $eq: ['$objectId', '$$id'] }, { $eq: ['$number', '$$head'] }] };
    const lookup = {
      from: VERSIONS,
      let: { id: '$_id', head: '$head' },
      pipeline: [{ $match: { $expr: isHead, expired: { $exists: false } } }],
    };
    const [found] = await this.objects
      .aggregate<ObjectRecord & { heads: VersionRecord[] }>(
        [{ $match: { bucket, prefix, name } }, { $lookup: { ...lookup, as: 'heads' } }],
        { session },
      )
      .toArray();
    if (!found) return { object: null, latest: null };
    const { heads, ...object } = found;
    return { object, latest: heads[0] ?? null };
  }

  buckets(): Promise<string[]> {
    return this.objects.distinct('bucket');
  }

  /** Also of those that have been dropped, and whose versions are still there. */
  async bucketsOf(ids: ObjectId[]): Promise<Set<string>> {
    const filter = { _id: { $in: ids } };
    const dropped = (await this.orphans.distinct('address.bucket', filter)) as string[];
    return new Set([...(await this.objects.distinct('bucket', filter)), ...dropped]);
  }

  /** By a name as users write it, which for a notebook may lack its extension. */
  async findNamed(address: Address, session?: ClientSession): Promise<ObjectRecord | null> {
    const exact = await this.find(address, session);
    return exact || address.prefix !== PREFIXES.jobs
      ? exact
      : this.find({ ...address, name: notebookName(address.name) }, session);
  }

  findById(id: ObjectId, session?: ClientSession): Promise<ObjectRecord | null> {
    return this.objects.findOne({ _id: id }, { session });
  }

  /** Also of an object that has been dropped. */
  async addressOf(id: ObjectId): Promise<Address | undefined> {
    return (await this.findById(id)) ?? (await this.orphans.findOne({ _id: id }))?.address;
  }

  /** Holds no cursor open, however long the caller takes. */
  async *each(bucket: string | undefined, prefix?: string): AsyncGenerator<ObjectRecord> {
    const ids = this.objects.find({ bucket, prefix }, { projection: { _id: 1 } });
    for (const { _id } of await ids.toArray()) {
      const object = await this.findById(_id);
      if (object) yield object;
    }
  }

  /** In order of name, also those without a version. */
  all(bucket: string, prefix: string): Promise<ObjectRecord[]> {
    return this.objects.find({ bucket, prefix }, { sort: { name: 1 } }).toArray();
  }

  findByIds(ids: ObjectId[]): Promise<ObjectRecord[]> {
    return this.objects
      .find({ _id: { $in: ids } })
      .sort({ name: 1 })
      .toArray();
  }

  /** In order of name. */
  scanNames({
    bucket,
    prefix,
    startsWith,
    after,
    kinds,
  }: NameRange): FindCursor<Pick<ObjectRecord, '_id' | 'name'>> {
    // No name that starts with the text sorts after the text followed by the last code points.
    const name = { $gt: after, $gte: startsWith, $lt: startsWith + '\u{10FFFF}'.repeat(250) };
    const filter: Filter<ObjectRecord> = {
      bucket,
      prefix,
      name,
      kind: kinds.length > 0 ? { $in: kinds } : { $ne: NO_VERSION },
    };
    return this.objects.find(filter, { projection: { name: 1 }, sort: { name: 1 }, batchSize: 1001 });
  }

  async save(object: ObjectRecord, session: ClientSession): Promise<void> {
    await this.objects.replaceOne({ _id: object._id }, object, { upsert: true, session });
  }

  /** Takes the name away. The versions stay for readers that are under way. */
  async orphan({ _id, bucket, prefix, name }: ObjectRecord, session: ClientSession): Promise<OrphanRecord> {
    const orphan = { _id, address: { bucket, prefix, name }, after: new Date() };
    await this.objects.deleteOne({ _id }, { session });
    await this.orphans.insertOne(orphan, { session });
    return orphan;
  }

  /** Makes an id known, so that what is written under it is collected if it never gets its name. */
  async reserve(id: ObjectId, address: Address, until: Date): Promise<void> {
    await this.orphans.insertOne({ _id: id, address, after: until });
  }

  async adopt(object: ObjectRecord, session: ClientSession): Promise<void> {
    const { deletedCount } = await this.orphans.deleteOne(
      { _id: object._id, condemned: { $exists: false } },
      { session },
    );
    if (deletedCount === 0) {
      throw new TimeoutError(
        'The import took so long that it was collected. Raise OHMLINE_UPLOAD_HOLD_SECONDS.',
      );
    }
    await this.objects.insertOne(object, { session });
  }

  dueOrphans(bucket: string | undefined): Promise<OrphanRecord[]> {
    return this.orphans
      .find({ after: { $lte: new Date() }, ...(bucket && { 'address.bucket': bucket }) })
      .toArray();
  }

  /** @returns False if it is no orphan any more. */
  async condemn(id: ObjectId): Promise<boolean> {
    return (await this.orphans.updateOne({ _id: id }, { $set: { condemned: true } })).matchedCount > 0;
  }

  async forget(id: ObjectId): Promise<void> {
    await this.orphans.deleteOne({ _id: id });
  }
}
