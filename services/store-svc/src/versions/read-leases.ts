import { Inject, Injectable, type OnModuleInit } from '@nestjs/common';
import { Background, Database, SETTINGS, UNJOURNALLED } from '@ohmline/service-kit';
import type { Collection, ObjectId } from 'mongodb';
import { randomUUID } from 'node:crypto';
import type { StoreSettings } from '../settings.js';
import { type VersionRecord, VersionRepository } from './version.repository.js';

export interface LeaseRecord {
  _id: string;
  objectId: ObjectId;
  /** Unset for a reader of all versions. */
  versionId?: ObjectId;
  started: Date;
  until: Date;
}

/**
 * Tells garbage collection which versions are being read. A reader writes its lease and then looks at
 * the version; the collector marks the version and then looks for leases. So one of them sees the other.
 * A lease is worth less than the wait for the journal: a reader that loses one fails, and reads again.
 */
@Injectable()
export class ReadLeases implements OnModuleInit {
  private readonly leases: Collection<LeaseRecord>;
  private readonly leaseMs: number;

  constructor(
    @Inject(SETTINGS) settings: StoreSettings,
    database: Database,
    private readonly versions: VersionRepository,
    private readonly background: Background,
  ) {
    this.leases = database.collection('store.leases');
    this.leaseMs = settings.readLeaseSeconds * 1000;
  }

  async onModuleInit(): Promise<void> {
    await this.leases.createIndexes([{ key: { until: 1 }, expireAfterSeconds: 0 }, { key: { objectId: 1 } }]);
  }

  /** @returns The lease: empty for a version with nothing to download, undefined for one that is gone. */
  async acquire(version: VersionRecord): Promise<string | undefined> {
    const { table, file, key } = version.data;
    if (!table && !file && !key) return '';
    const lease = await this.insert(version.objectId, version._id);
    return (await this.versions.isLive(version)) ? lease : undefined;
  }

  /** Protects the versions that the caller finds from now on. */
  acquireAll(objectId: ObjectId): Promise<string> {
    return this.insert(objectId);
  }

  of(objectId: ObjectId): Promise<LeaseRecord[]> {
    return this.leases.find({ objectId, until: { $gt: new Date() } }).toArray();
  }

  /** Keeps a lease alive for as long as someone reads the items, however slowly. */
  async *renewDuring<Item>(lease: string, items: AsyncIterable<Item>): AsyncGenerator<Item> {
    const stopRenewing = this.keepAlive(lease);
    try {
      yield* items;
    } finally {
      stopRenewing();
    }
  }

  /** For a reader inside this service, whose end is known. */
  async *releaseAfter<Item>(lease: string, items: AsyncIterable<Item>): AsyncGenerator<Item> {
    try {
      yield* this.renewDuring(lease, items);
    } finally {
      await this.release(lease);
    }
  }

  async release(lease: string): Promise<void> {
    if (lease) await this.leases.deleteOne({ _id: lease }, UNJOURNALLED);
  }

  /** @returns A function that stops the renewals. */
  keepAlive(lease: string): () => void {
    if (!lease) return () => undefined;
    const renew = (): void =>
      this.background.run('renewing a read lease', () =>
        this.leases.updateOne({ _id: lease }, { $set: { until: this.expiry() } }, UNJOURNALLED),
      );
    renew();
    const timer = setInterval(renew, this.leaseMs / 4).unref();
    return () => clearInterval(timer);
  }

  private async insert(objectId: ObjectId, versionId?: ObjectId): Promise<string> {
    const lease = { _id: randomUUID(), objectId, versionId, started: new Date(), until: this.expiry() };
    await this.leases.insertOne(lease, UNJOURNALLED);
    return lease._id;
  }

  private expiry(): Date {
    return new Date(Date.now() + this.leaseMs);
  }
}
