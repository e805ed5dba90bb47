import { Inject, Injectable } from '@nestjs/common';
import { InvalidArgumentError } from '@ohmline/contracts';
import { PREDICTIONS_FOLDER, PREFIXES } from '@ohmline/metadata';
import { SETTINGS } from '@ohmline/service-kit';
import { parseFields } from '../catalog/attributes.js';
import { type ObjectRecord, ObjectRepository } from '../catalog/object.repository.js';
import { linkedVersionsIn } from '../catalog/training.js';
import { type Outdated, VersionRepository } from '../catalog/version.repository.js';
import { Lineage } from '../lineage/lineage.service.js';
import type { StoreSettings } from '../settings.js';

const DAY_MS = 86_400_000;
/** A prediction log gets a version every second. Each stays long enough for the task that has pinned it. */
const LOG_VERSION_MS = 3_600_000;

export interface Limits {
  keepVersions?: number;
  keepDays?: number;
}

/** Undefined if all versions stay. */
export type Rule = (object: ObjectRecord) => Promise<Outdated | undefined>;

/** Decides which versions are too old to keep. */
@Injectable()
export class Retention {
  constructor(
    @Inject(SETTINGS) private readonly settings: StoreSettings,
    private readonly objects: ObjectRepository,
    private readonly versions: VersionRepository,
    private readonly lineage: Lineage,
  ) {}

  /** For one collection. The limits that are asked for take the place of the settings. */
  ruleFor(asked: Limits): Rule {
    const { keepVersions, keepDays } =
      (asked.keepVersions ?? asked.keepDays) === undefined ? this.settings : asked;
    if (keepVersions === 0 || !((keepDays ?? 0) >= 0))
      throw new InvalidArgumentError('Keep at least 1 version, and for 0 days or more.');
    const before = keepDays === undefined ? undefined : new Date(Math.max(0, Date.now() - keepDays * DAY_MS));
    const spared = new Map<string, string[]>();
    return async ({ _id: objectId, bucket, prefix, name, head }) => {
      const isLog = prefix === PREFIXES.datasets && name.startsWith(PREDICTIONS_FOLDER);
      const isLimited = (keepVersions ?? keepDays) !== undefined;
      const range =
        isLog && asked.keepVersions === undefined
          ? { lastNumber: head - 1, before: new Date(Date.now() - LOG_VERSION_MS) }
          : isLimited && { lastNumber: head - (keepVersions ?? 1), before };
      if (!range || range.lastNumber < 1) return undefined;
      if (!spared.has(bucket)) spared.set(bucket, await this.behindTaggedModels(bucket));
      return { objectId, ...range, spared: spared.get(bucket) ?? [] };
    };
  }

  /** A model descends from what its tasks read, and from the datasets that it has been linked to. */
  private async behindTaggedModels(bucket: string): Promise<string[]> {
    const starts: string[] = [];
    for await (const { _id, attributes } of this.objects.each(bucket, PREFIXES.models)) {
      const tagged = await this.versions.taggedOrHeld(_id);
      // The attributes have the link of versions from the first release, as long as no later one has replaced it.
      const ofObject = tagged.length > 0 ? linkedVersionsIn(parseFields(attributes)) : [];
      starts.push(...tagged.flatMap(({ id, linked = ofObject }) => [id, ...linked]));
    }
    return [...(await this.lineage.ancestorsOf(bucket, starts))];
  }
}
