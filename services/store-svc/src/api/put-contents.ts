import { toJson } from '@bufbuild/protobuf';
import { ValueSchema } from '@bufbuild/protobuf/wkt';
import { Injectable } from '@nestjs/common';
import {
  decodeKeepingFloats,
  type InlineTable,
  InvalidArgumentError,
  type PutRequest,
} from '@ohmline/contracts';
import { encodeColumns, type EncodedTable } from '@ohmline/frames';
import type { Call } from '@ohmline/service-kit';
import { Blobs } from '../blobs/blobs.service.js';
import type { PutContent } from '../kinds/backend.js';
import { Queries } from '../queries/queries.service.js';
import { Tables } from '../tables/tables.service.js';

/** Translates a put's content for the backends. */
@Injectable()
export class PutContents {
  constructor(
    private readonly blobs: Blobs,
    private readonly tables: Tables,
    private readonly queries: Queries,
  ) {}

  async read({ content }: PutRequest, call: Call): Promise<PutContent> {
    const { bucket } = call;
    switch (content.case) {
      case 'plan':
        return { type: 'table', ...(await this.queries.upload(content.value, call)) };
      case 'table':
        return { type: 'table', columns: content.value.columns, blobIds: content.value.blobIds };
      case 'inlineTable':
        return { type: 'table', ...(await this.tables.upload(bucket, encodeInline(content.value))) };
      case 'file':
        return { type: 'file', blob: await this.blobs.describe(bucket, content.value) };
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
