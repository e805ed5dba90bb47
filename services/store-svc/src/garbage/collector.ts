import { create } from '@bufbuild/protobuf';
import { Inject, Injectable, type OnApplicationBootstrap } from '@nestjs/common';
import { type CollectResponse, CollectResponseSchema, InvalidArgumentError } from '@ohmline/contracts';
import { Background, Health, SETTINGS } from '@ohmline/service-kit';
import { type ObjectRecord, ObjectRepository } from '../catalog/object.repository.js';
import { VersionRepository } from '../catalog/version.repository.js';
import { type Removal, VersionRemover } from '../objects/version-remover.js';
import type { StoreSettings } from '../settings.js';
import { Compactor } from '../tables/compactor.js';
import { BlobSweeper } from './blob-sweeper.js';

const DAY_MS = 86_400_000;

export interface Retention {
  keepVersions?: number;
  keepDays?: number;
}

/** Decides what is garbage. Every step can be repeated, so replicas may collect at the same time. */
@Injectable()
export class Collector implements OnApplicationBootstrap {
  constructor(
    @Inject(SETTINGS) private readonly settings: StoreSettings,
    private readonly objects: ObjectRepository,
    private readonly versions: VersionRepository,
    private readonly remover: VersionRemover,
    private readonly sweeper: BlobSweeper,
    private readonly compactor: Compactor,
    private readonly background: Background,
    private readonly health: Health,
  ) {}

  onApplicationBootstrap(): void {
    this.background.repeat('collecting garbage', this.settings.gcSeconds * 1000, () =>
      this.collect(undefined, {}),
    );
  }

  /** @param bucket Undefined for all. */
  async collect(bucket: string | undefined, asked: Retention): Promise<CollectResponse> {
    const retention = (asked.keepVersions ?? asked.keepDays) === undefined ? this.settings : asked;
    if (retention.keepVersions === 0 || !((retention.keepDays ?? 0) >= 0)) {
      throw new InvalidArgumentError('Keep at least 1 version, and for 0 days or more.');
    }
    const report = create(CollectResponseSchema);
    const count = ({ removed, beingRead }: Removal): void => {
      report.versions += removed;
      report.beingRead += beingRead;
    };
    for await (const object of this.objects.each(bucket)) {
      if (this.health.stopping.aborted) return report;
      count(await this.trim(object, retention));
    }
    for (const orphan of await this.objects.dueOrphans(bucket)) count(await this.remover.purge(orphan));
    const { blobs, bytes } = await this.sweeper.removeUnused(bucket);
    const interruptedUploads = await this.sweeper.removeDebris();
    return { ...report, blobs, bytes: BigInt(bytes), interruptedUploads };
  }

  private async trim(object: ObjectRecord, { keepVersions, keepDays }: Retention): Promise<Removal> {
    if (keepVersions !== undefined || keepDays !== undefined) {
      const before =
        keepDays === undefined ? undefined : new Date(Math.max(0, Date.now() - keepDays * DAY_MS));
      await this.versions.expireUntagged(object._id, object.head - (keepVersions ?? 1), before);
    }
    const table = (await this.versions.find(object._id, { number: object.head }))?.data.table;
    if (table) await this.compactor.compact(object.bucket, table);
    return this.remover.removeExpired(object._id, object);
  }
}
