import { create } from '@bufbuild/protobuf';
import { timestampFromDate } from '@bufbuild/protobuf/wkt';
import { type Metadata, MetadataSchema } from '@ohmline/contracts';
import type { StoredData, StoredVersion } from '../backends/backend.js';
import { describeIndexes } from '../rows/indexes.js';
import { rowCollectionOf } from '../rows/row-store.js';
import { columnsOf } from '../tables/stored-table.js';
import type { VersionRecord } from '../versions/version.repository.js';
import { parseFields } from './attributes.js';
import type { Found } from './catalog.service.js';

export function toMetadata({ object, version }: Found): Metadata {
  const { table, file, uri, collection } = version.data;
  return create(MetadataSchema, {
    id: object._id.toHexString(),
    name: object.name,
    bucket: object.bucket,
    prefix: object.prefix,
    kind: version.kind,
    kindMeta: parseFields(version.kindMeta),
    attributes: parseFields(object.attributes),
    created: timestampFromDate(object.created),
    modified: timestampFromDate(version.number >= object.head ? object.modified : version.created),
    version: version.id,
    versionCreated: timestampFromDate(version.created),
    tags: version.tags,
    location: locationOf(version.data),
    table: table && {
      columns: columnsOf(table),
      rows: BigInt(table.rows),
      layout: table.indexes ? 'rows' : 'segments',
      indexes: describeIndexes(table),
    },
    file: file && { id: file.id, size: BigInt(file.size) },
    uri,
    environment: version.environment,
    secrets: version.secrets,
    collection: table?.indexes ? rowCollectionOf(table.generation) : collection,
  });
}

/** A version as its backend sees it. */
export function toStoredVersion(version: VersionRecord): StoredVersion {
  return { ...version.data, kind: version.kind, kindMeta: parseFields(version.kindMeta) };
}

function locationOf({ table, file, uri, collection }: StoredData): string {
  if (collection ?? table?.indexes) return 'collection';
  return table ? 'segments' : file ? 'file' : uri ? 'uri' : 'none';
}
