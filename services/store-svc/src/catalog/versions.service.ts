import { timestampDate } from '@bufbuild/protobuf/wkt';
import { Injectable } from '@nestjs/common';
import {
  type GetVersionAsOfRequest,
  InvalidArgumentError,
  type ListVersionsRequest,
  NotFoundError,
  quote,
  type TagRequest,
  type UntagRequest,
} from '@ohmline/contracts';
import { checkName, checkTag } from '@ohmline/metadata';
import type { Call } from '@ohmline/service-kit';
import { Catalog, targetOf } from './catalog.service.js';
import { type ObjectRecord, ObjectRepository } from './object.repository.js';
import { TableSizeRepository } from './table-size.repository.js';
import { type VersionKey, type VersionRecord, VersionRepository } from './version.repository.js';
import { WatchRepository } from './watch.repository.js';
import { Writes } from './writes.js';

const PAGE_SIZE = 1000;

@Injectable()
export class Versions {
  constructor(
    private readonly catalog: Catalog,
    private readonly objects: ObjectRepository,
    private readonly versions: VersionRepository,
    private readonly sizes: TableSizeRepository,
    private readonly writes: Writes,
    private readonly watches: WatchRepository,
  ) {}

  async list(
    request: ListVersionsRequest,
    bucket: string,
  ): Promise<{ versions: VersionRecord[]; nextPageToken: string }> {
    if (!/^\d{0,10}$/.test(request.pageToken)) {
      throw new InvalidArgumentError('The page token is not valid. Pass the one that the last page gave.');
    }
    const { object } = await this.catalog.require(targetOf(bucket, request));
    const versions = await this.versions.page(object._id, Number(request.pageToken), PAGE_SIZE);
    await this.sizes.fillIn(versions);
    return { versions, nextPageToken: versions.length === PAGE_SIZE ? String(versions.at(-1)?.number) : '' };
  }

  /** @returns The name with the id of the version that was the latest at the time. No other version stands in for a collected one. */
  async asOf({ prefix, name, time: given }: GetVersionAsOfRequest, bucket: string): Promise<string> {
    if (!given) throw new InvalidArgumentError('The request has no time. Give it one.');
    const time = timestampDate(given);
    const { object } = await this.catalog.require(targetOf(bucket, { prefix, name: checkName(name) }));
    const found = await this.versions.lastBy(object._id, time);
    const wasLatest =
      found &&
      (found.number >= object.head ||
        (found.replaced ? time < found.replaced : await this.versions.hasSuccessor(found)));
    if (wasLatest && !found.expired) return `${object.name}@${found.id}`;
    const problem =
      time < object.created
        ? `was first put at ${object.created.toISOString()}, after ${time.toISOString()}`
        : `had a version at ${time.toISOString()} that has been collected since`;
    throw new NotFoundError(
      `${quote(object.prefix + object.name)} ${problem}. Its revisions show the versions that it has.`,
    );
  }

  async tag(request: TagRequest, { bucket, principal }: Call): Promise<VersionRecord> {
    const target = targetOf(bucket, request);
    const tag = checkTag(request.tag);
    const write = { operation: 'tag', address: target.address, requestId: request.requestId };
    const key = await this.writes.apply(write, async (session): Promise<VersionKey> => {
      const { object, version } = await this.catalog.require(target, session);
      await this.objects.save(touched(object), session);
      await this.versions.moveTag(version, tag, session);
      const sources = version.tags.includes(tag) ? [] : [{ tag }];
      await this.watches.note([{ address: object, sources, version: version.id, principal }], session);
      return { objectId: object._id, number: version.number, id: version.id };
    });
    const version = await this.versions.findByKey(key);
    if (!version) throw new NotFoundError('The tag was set, but its version has been removed since.');
    await this.sizes.fillIn([version]);
    return version;
  }

  async untag(request: UntagRequest, bucket: string): Promise<void> {
    const target = targetOf(bucket, request);
    const write = { operation: 'untag', address: target.address, requestId: request.requestId };
    await this.writes.apply(write, async (session) => {
      const { object } = await this.catalog.require(target, session);
      if (await this.versions.removeTag(object._id, request.tag, session)) return {};
      throw new NotFoundError(
        `${quote(object.name)} has no tag ${quote(request.tag)}. Its revisions show those that it has.`,
      );
    });
  }
}

/** Always a change, because a write that changes nothing would not conflict with another. */
function touched(object: ObjectRecord): ObjectRecord {
  return { ...object, modified: new Date(Math.max(Date.now(), object.modified.getTime() + 1)) };
}
