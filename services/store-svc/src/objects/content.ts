import { fromJson, type MessageInitShape, toJson } from '@bufbuild/protobuf';
import { ValueSchema } from '@bufbuild/protobuf/wkt';
import {
  decodeKeepingFloats,
  DEEP,
  type GetResponseSchema,
  type InlineTable,
  InvalidArgumentError,
  type PutRequest,
} from '@ohmline/contracts';
import { encodeColumns, type EncodedTable } from '@ohmline/frames';
import type { Call } from '@ohmline/service-kit';
import type { GetContent, PutContent } from '../backends/backend.js';
import type { Blobs } from '../blobs/blobs.service.js';
import { streamIdOf } from '../blobs/downloads.js';
import type { Queries } from '../queries/queries.service.js';
import type { Tables } from '../tables/tables.service.js';
import type { VersionRecord } from '../versions/version.repository.js';
import type { Missing } from './catalog.service.js';
import { toMetadata } from './metadata-view.js';
import type { Opened } from './object.service.js';

/** Translates a request's content for the backends. */
export async function readContent(
  { content }: PutRequest,
  call: Call,
  { tables, blobs, queries }: { tables: Tables; blobs: Blobs; queries: Queries },
): Promise<PutContent> {
  const { bucket } = call;
  switch (content.case) {
    case 'plan':
      return { type: 'table', ...(await queries.upload(content.value, call)) };
    case 'table':
      return { type: 'table', columns: content.value.columns, blobIds: content.value.blobIds };
    case 'inlineTable':
      return { type: 'table', ...(await tables.upload(bucket, encodeInline(content.value))) };
    case 'file':
      return { type: 'file', blob: await blobs.describe(bucket, content.value) };
    case 'value':
      return { type: 'value', value: toJson(ValueSchema, content.value) };
    case 'uri':
      return { type: 'uri', uri: content.value };
    case 'sql':
      return { type: 'sql', url: content.value.url, query: content.value.query };
    case 'nothing':
      return { type: 'nothing' };
    case undefined:
      throw new InvalidArgumentError(
        'The put has no content. Set one of table, inlineTable, plan, file, value, uri, sql and nothing.',
      );
  }
}

export function toGetResponse(opened: Opened | Missing): MessageInitShape<typeof GetResponseSchema> {
  if ('missing' in opened) return opened;
  const { content, version, lease, reference } = opened;
  const { columns: selection, parameters } = reference;
  return {
    metadata: toMetadata(opened),
    lease,
    selection,
    parameters,
    content: toResponseContent(content, version),
  };
}

function toResponseContent(
  content: GetContent,
  version: VersionRecord,
): MessageInitShape<typeof GetResponseSchema>['content'] {
  switch (content.type) {
    case 'table':
      return { case: 'table', value: content.manifest };
    case 'file':
      return { case: 'file', value: { id: content.blob.id, size: BigInt(content.blob.size) } };
    case 'value':
      return { case: 'value', value: fromJson(ValueSchema, content.value, DEEP) };
    case 'uri':
      return { case: 'uri', value: content.uri };
    case 'sql':
      return { case: 'sql', value: { url: content.url, query: content.query } };
    case 'stream':
      return { case: 'file', value: { id: streamIdOf(version), size: BigInt(content.size) } };
    case 'nothing':
      return { case: undefined };
  }
}

function encodeInline({ columns, rows }: InlineTable): EncodedTable {
  const uneven = rows.findIndex((row) => row.values.length !== columns.length);
  if (uneven >= 0) {
    throw new InvalidArgumentError(
      `Row ${uneven + 1} does not have one value for each of the ${columns.length} columns.`,
    );
  }
  const values = rows.map((row) => row.values.map((cell) => decodeKeepingFloats(toJson(ValueSchema, cell))));
  return encodeColumns(
    columns,
    columns.map((_, position) => values.map((row) => row[position])),
  );
}
