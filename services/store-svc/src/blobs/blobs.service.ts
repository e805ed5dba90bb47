import { Inject, Injectable } from '@nestjs/common';
import { type Bytes, InternalError, NotFoundError, quote } from '@ohmline/contracts';
import { Log, SETTINGS } from '@ohmline/service-kit';
import type { ClientSession } from 'mongodb';
import { createHash } from 'node:crypto';
import type { StoreSettings } from '../settings.js';
import { type BlobRecord, BlobRepository } from './blob.repository.js';
import { BlobStorage } from './blob-storage.js';

export interface BlobRef {
  /** The SHA-256 of the content. */
  id: string;
  size: number;
}

/** Immutable bytes, addressed by their content, so that equal files are stored once. */
@Injectable()
export class Blobs {
  constructor(
    @Inject(SETTINGS) private readonly settings: StoreSettings,
    private readonly records: BlobRepository,
    private readonly storage: BlobStorage,
    private readonly log: Log,
  ) {}

  async write(bucket: string, bytes: Bytes): Promise<BlobRef> {
    const hash = createHash('sha256');
    let size = 0;
    async function* measured(): AsyncGenerator<Uint8Array> {
      for await (const chunk of bytes) {
        hash.update(chunk);
        size += chunk.length;
        yield chunk;
      }
    }
    const key = await this.storage.write(measured());
    const id = hash.digest('hex');
    const heldUntil = new Date(Date.now() + this.settings.uploadHoldSeconds * 1000);
    if ((await this.records.hold({ _id: id, size, key }, bucket, heldUntil)) !== key)
      await this.storage.remove(key);
    return { id, size };
  }

  async describe(bucket: string, id: string): Promise<BlobRef> {
    return { id, size: (await this.require(bucket, id)).size };
  }

  async *read(bucket: string, id: string, offset = 0): AsyncGenerator<Uint8Array> {
    const blob = await this.require(bucket, id);
    if (offset >= blob.size) return;
    let size = offset;
    for await (const chunk of this.storage.read(blob.key, offset)) {
      size += chunk.length;
      yield chunk;
    }
    if (size !== blob.size) {
      this.log.error({ blob: id, expected: blob.size, size }, 'blob is damaged');
      throw new InternalError(`The stored blob ${id} is incomplete. Restore its object from an export.`);
    }
  }

  /** For uploads that have served their purpose, and that nothing will refer to. */
  async release(ids: readonly string[]): Promise<void> {
    await this.records.claim(ids);
  }

  /** Call this in the transaction that stores references to the blobs, or after they are stored. */
  async claim(ids: readonly string[], session?: ClientSession): Promise<void> {
    if (ids.length === 0 || (await this.records.claim(ids, session))) return;
    throw new NotFoundError(
      'An upload was collected as garbage before its put arrived. Put the object again.',
    );
  }

  private async require(bucket: string, id: string): Promise<BlobRecord> {
    const blob = await this.records.find(id, bucket);
    if (blob) return blob;
    throw new NotFoundError(
      `The bucket ${quote(bucket)} has no blob ${quote(id)}. Upload it, or get its object again.`,
    );
  }
}
