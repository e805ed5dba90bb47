import { timestampDate } from '@bufbuild/protobuf/wkt';
import { Injectable } from '@nestjs/common';
import {
  type GetVersionAsOfRequest,
  InvalidArgumentError,
  type ListVersionsRequest,
  NotFoundError,
  quote,
} from '@ohmline/contracts';
import { checkName } from '@ohmline/metadata';
import { Catalog, targetOf } from './catalog.service.js';
import { TableSizeRepository } from './table-size.repository.js';
import { type VersionRecord, VersionRepository } from './version.repository.js';

const PAGE_SIZE = 1000;

@Injectable()
export class Versions {
  constructor(
    private readonly catalog: Catalog,
    private readonly versions: VersionRepository,
    private readonly sizes: TableSizeRepository,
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
    if (found && !found.expired && (await this.wasLatest(found, object.head, time)))
      return `${object.name}@${found.id}`;
    const problem =
      time < object.created
        ? `was first put at ${object.created.toISOString()}, after ${time.toISOString()}`
        : `had a version at ${time.toISOString()} that has been collected since`;
    throw new NotFoundError(
      `${quote(object.prefix + object.name)} ${problem}. Its revisions show the versions that it has.`,
    );
  }

  /** @param version The last that had been put by the time, of those that are left. */
  private async wasLatest(version: VersionRecord, head: number, time: Date): Promise<boolean> {
    const { number, replaced, restored } = version;
    if (restored && time < restored) return time < (replaced ?? restored);
    if (number >= head) return true;
    return replaced && !restored ? time < replaced : this.versions.hasSuccessor(version);
  }
}
