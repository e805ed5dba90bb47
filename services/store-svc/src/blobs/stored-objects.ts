import { Inject, Injectable, type OnApplicationShutdown, type OnModuleInit } from '@nestjs/common';
import { BlobMeter, type BlobRef, PreconditionError, UnavailableError } from '@ohmline/contracts';
import { Background, BackupRecords, Database, Health, Log, SETTINGS } from '@ohmline/service-kit';
import type { ClientSession } from 'mongodb';
import { randomBytes } from 'node:crypto';
import type { StoreSettings } from '../settings.js';
import { type BlobRecord, BlobRepository } from './blob.repository.js';
import { LooseKeyRepository } from './loose-key.repository.js';
import type { ObjectStore } from './object-store.js';

const DAY_MS = 86_400_000;

/** The life of a key in the object store: it is loose while it is written, then a blob's, then loose again, then deleted. */
@Injectable()
export class StoredObjects implements OnModuleInit, OnApplicationShutdown {
  private connected?: ObjectStore;

  constructor(
    @Inject(SETTINGS) private readonly settings: StoreSettings,
    private readonly records: BlobRepository,
    private readonly loose: LooseKeyRepository,
    private readonly backups: BackupRecords,
    private readonly database: Database,
    private readonly background: Background,
    private readonly health: Health,
    private readonly log: Log,
  ) {}

  /** The service starts and stays ready without the store, so that what needs no blob goes on. */
  async onModuleInit(): Promise<void> {
    if (!this.settings.blobsUrl) return;
    // AWS's SDK takes time and memory to load.
    const { ObjectStore } = await import('./object-store.js');
    const store = (this.connected = new ObjectStore(this.settings.blobsUrl, this.settings, this.log));
    this.health.watch('object-store', () => store.ping(), { isOptional: true });
    this.background.run('reaching the object store', () => store.ping());
  }

  onApplicationShutdown(): void {
    this.connected?.close();
  }

  get store(): ObjectStore {
    if (this.connected) return this.connected;
    throw new PreconditionError(
      'This needs the object store, and store-svc has none. An operator must set OHMLINE_BLOBS_URL.',
    );
  }

  /** How long an upload is kept from now, if nothing more happens to it. */
  get holdEnd(): Date {
    return new Date(Date.now() + this.settings.uploadHoldSeconds * 1000);
  }

  async newKey(): Promise<string> {
    const key = randomBytes(16).toString('hex');
    await this.loose.insert({ _id: key, after: this.holdEnd, isUpload: true });
    return key;
  }

  /** Keeps a loose key from being collected during `work`. Whatever no blob has adopted by its end is deleted. */
  async withNewKey<Result>(work: (key: string) => Promise<Result>): Promise<Result> {
    const key = await this.newKey();
    try {
      return await this.keeping(key, () => work(key));
    } finally {
      await this.discard(key);
    }
  }

  async keeping<Result>(key: string, work: () => Promise<Result>): Promise<Result> {
    const extend = (): void =>
      this.background.run('keeping an upload', () => this.loose.extend(key, this.holdEnd));
    const timer = setInterval(extend, Math.min(60_000, this.settings.uploadHoldSeconds * 250));
    return work().finally(() => clearInterval(timer));
  }

  /** What the store really has under a key. Its own checksums are no proof, because some stores do not check them. */
  async measure(key: string): Promise<BlobRef | undefined> {
    const end = await this.store.sizeOf(key);
    if (end === undefined) return undefined;
    const meter = new BlobMeter();
    for await (const chunk of this.store.read(key, { start: 0, end, atOnce: 4, reusesMemory: true }))
      meter.add(chunk);
    return meter.blob;
  }

  /** Makes a loose key a blob that the bucket holds. It stays loose if the content has a place already. */
  async publish(key: string, blob: BlobRef, bucket: string): Promise<void> {
    const earlier = await this.database.transaction(async (session) => {
      const found = await this.records.hold(
        blob,
        { objectKey: key },
        { bucket, heldUntil: this.holdEnd },
        session,
      );
      if (!found) await this.adopt(key, session);
      return found;
    });
    // An object may be lost, as after the restore of too old a backup. Putting its content again mends that.
    if (earlier?.objectKey && (await this.store.sizeOf(earlier.objectKey)) !== blob.size)
      await this.relocate(earlier, key);
  }

  /** Makes a loose key the place of a blob that exists. It stays loose if the blob has changed since. */
  relocate(record: BlobRecord, key: string): Promise<void> {
    return this.database.transaction(async (session) => {
      if (!(await this.records.relocate(record, { objectKey: key }, session))) return;
      await this.adopt(key, session);
      if (record.objectKey) await this.loosen(record.objectKey, session);
    });
  }

  /** Removes a blob's record. Its object stays for a while, because a backup of MongoDB may still name it. */
  retire(record: BlobRecord, key: string): Promise<boolean> {
    return this.database.transaction(async (session) => {
      const isRemoved = await this.records.removeUntouched(record, session);
      if (isRemoved) await this.loosen(key, session);
      return isRemoved;
    });
  }

  /** Ends an upload, unless a blob has adopted its key. What a failure leaves is collected later. */
  async discard(key: string): Promise<void> {
    if (await this.loose.condemnUpload(key).catch(() => false))
      this.background.run('removing an upload', () => this.remove(key, true));
  }

  /** Deletes the loose keys whose time has come. @returns How many of them were interrupted uploads. */
  async removeDue(): Promise<number> {
    let uploads = 0;
    for await (const { _id, isUpload } of this.connected ? this.loose.condemnDue() : []) {
      if (this.health.stopping.aborted) break;
      await this.remove(_id, isUpload);
      uploads += Number(isUpload);
    }
    return uploads;
  }

  private async remove(key: string, withParts: boolean): Promise<void> {
    await this.store.remove(key, { withParts });
    await this.loose.forget(key);
  }

  private async adopt(key: string, session: ClientSession): Promise<void> {
    if (await this.loose.adopt(key, session)) return;
    throw new UnavailableError('The upload was aborted or collected before it was complete. Send it again.');
  }

  /** Any backup that has begun by now may name the key. The days of the setting are for backups by other tools. */
  private async loosen(key: string, session: ClientSession): Promise<void> {
    const forBackups = (await this.backups.keptUntil(session))?.getTime() ?? 0;
    const after = new Date(Math.max(Date.now() + this.settings.blobsKeepDays * DAY_MS, forBackups));
    await this.loose.insert({ _id: key, after, isUpload: false }, session);
  }
}
