import type { MessageInitShape } from '@bufbuild/protobuf';
import { timestampFromDate } from '@bufbuild/protobuf/wkt';
import {
  type GetVersionAsOfRequest,
  type GetVersionAsOfResponseSchema,
  type ListVersionsRequest,
  type ListVersionsResponseSchema,
  type TagRequest,
  type TagResponseSchema,
  type UntagRequest,
  type UntagResponseSchema,
  type VersionSchema,
  VersionService,
} from '@ohmline/contracts';
import { type Call, type Handlers, Implements, type Reply } from '@ohmline/service-kit';
import { sizeOf } from '../catalog/metadata-view.js';
import type { VersionRecord } from '../catalog/version.repository.js';
import { Versions } from '../catalog/versions.service.js';

@Implements(VersionService)
export class VersionController implements Handlers<typeof VersionService> {
  constructor(private readonly versions: Versions) {}

  async listVersions(request: ListVersionsRequest, call: Call): Reply<typeof ListVersionsResponseSchema> {
    const { versions, nextPageToken } = await this.versions.list(request, call.bucket);
    return { versions: versions.map(toVersion), nextPageToken };
  }

  async getVersionAsOf(
    request: GetVersionAsOfRequest,
    call: Call,
  ): Reply<typeof GetVersionAsOfResponseSchema> {
    return { name: await this.versions.asOf(request, call.bucket) };
  }

  async tag(request: TagRequest, call: Call): Reply<typeof TagResponseSchema> {
    return { version: toVersion(await this.versions.tag(request, call)) };
  }

  async untag(request: UntagRequest, call: Call): Reply<typeof UntagResponseSchema> {
    await this.versions.untag(request, call.bucket);
    return {};
  }
}

function toVersion(version: VersionRecord): MessageInitShape<typeof VersionSchema> {
  const { id, number, kind, tags, created, data } = version;
  const rows = data.table && BigInt(data.table.rows);
  return { id, number, kind, tags, created: timestampFromDate(created), size: sizeOf(version), rows };
}
