import { Inject, Injectable } from '@nestjs/common';
import { Background, SETTINGS } from '@ohmline/service-kit';
import type { ObjectId } from 'mongodb';
import { randomUUID } from 'node:crypto';
import type { StoreSettings } from '../settings.js';
import { type LeaseRecord, LeaseRepository } from './lease.repository.js';
import { type VersionRecord, VersionRepository } from './version.repository.js';

/**
 * Tells garbage collection which versions are being read. A reader writes its lease and then looks at
 * the version; the collector marks the version and then looks for leases. So one of them sees the other.
 */
@Injectable()
export class ReadLeases {
  private readonly leaseMs: number;

  constructor(
    @Inject(SETTINGS) settings: StoreSettings,
    private readonly leases: LeaseRepository,
    private readonly versions: VersionRepository,
    private readonly background: Background,
  ) {
    this.leaseMs = settings.readLeaseSeconds * 1000;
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
    return this.leases.current(objectId);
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
    if (lease) await this.leases.remove(lease);
  }

  renew(lease: string): void {
    if (lease) this.background.run('renewing a read lease', () => this.leases.extend(lease, this.expiry()));
  }

  /** @returns A function that stops the renewals. */
  keepAlive(lease: string): () => void {
    if (!lease) return () => undefined;
    this.renew(lease);
    const timer = setInterval(() => this.renew(lease), this.leaseMs / 4).unref();
    return () => clearInterval(timer);
  }

  private async insert(objectId: ObjectId, versionId?: ObjectId): Promise<string> {
    const lease = { _id: randomUUID(), objectId, versionId, started: new Date(), until: this.expiry() };
    await this.leases.insert(lease);
    return lease._id;
  }

  private expiry(): Date {
    return new Date(Date.now() + this.leaseMs);
  }
}
