import { Inject, Injectable } from '@nestjs/common';
import { Health, SETTINGS } from '@ohmline/service-kit';
import { BlobRepository } from '../blobs/blob.repository.js';
import { BlobStorage } from '../blobs/blob-storage.js';
import { CollectionRepository } from '../catalog/collection.repository.js';
import { VersionRepository } from '../catalog/version.repository.js';
import type { StoreSettings } from '../settings.js';
import { SegmentRepository } from '../tables/segment.repository.js';

/** Frees the storage that no record refers to. */
@Injectable()
export class BlobSweeper {
  constructor(
    @Inject(SETTINGS) private readonly settings: StoreSettings,
    private readonly blobs: BlobRepository,
    private readonly storage: BlobStorage,
    private readonly versions: VersionRepository,
    private readonly segments: SegmentRepository,
    private readonly collections: CollectionRepository,
    private readonly health: Health,
  ) {}

  async removeUnused(bucket: string | undefined): Promise<{ blobs: number; bytes: number }> {
    const freed = { blobs: 0, bytes: 0 };
    for await (const blob of this.blobs.unheld(bucket)) {
      if (this.health.stopping.aborted) break;
      const isUsed = (await this.segments.uses(blob._id)) || (await this.versions.usesBlob(blob._id));
      if (isUsed || !(await this.blobs.removeUntouched(blob))) continue;
      await this.storage.remove(blob.key);
      freed.blobs += 1;
      freed.bytes += blob.size;
    }
    return freed;
  }

  /** What an interrupted put wrote belongs to no bucket yet. @returns How many there were. */
  async removeDebris(): Promise<number> {
    const idleSince = new Date(Date.now() - this.settings.uploadHoldSeconds * 1000);
    let count = 0;
    for await (const key of this.storage.keysIdleSince(idleSince)) {
      if (await this.blobs.hasKey(key)) continue;
      await this.storage.remove(key);
      count += 1;
    }
    return count + (await this.collections.dropUnused(idleSince));
  }
}
