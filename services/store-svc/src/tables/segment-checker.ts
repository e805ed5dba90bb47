import { Injectable } from '@nestjs/common';
import { type Column, InvalidArgumentError, messageOf, OhmlineError, quote } from '@ohmline/contracts';
import {
  BLANK,
  fieldName,
  type FieldType,
  PHYSICAL_TYPES,
  type SegmentFooter,
  typeOf,
} from '@ohmline/frames';
import { asyncBufferFromFile, parquetMetadataAsync } from 'hyparquet';
import { Blobs } from '../blobs/blobs.service.js';
import { Engine } from '../engine/engine.js';
import { SegmentCache } from '../engine/segment-cache.js';

export interface CheckedSegment {
  blobId: string;
  size: number;
  rows: number;
  /** For each field of integers, its largest absolute value. `BLANK` for floats without a number. */
  magnitudes: number[];
}

/** Those that every SDK can read. */
const CODECS = new Set(['SNAPPY', 'UNCOMPRESSED']);
const MAX_SEGMENT_BYTES = 512 * 2 ** 20;

/** Refuses an uploaded segment that a later read would fail on. */
@Injectable()
export class SegmentChecker {
  constructor(
    private readonly blobs: Blobs,
    private readonly cache: SegmentCache,
    private readonly engine: Engine,
  ) {}

  async check(
    bucket: string,
    blobId: string,
    fields: readonly FieldType[],
    signal: AbortSignal,
  ): Promise<CheckedSegment> {
    const { size } = await this.blobs.describe(bucket, blobId);
    const { path, release } = await this.cache.acquire(bucket, { blobId, size });
    try {
      const file = await asyncBufferFromFile(path);
      if (file.byteLength > MAX_SEGMENT_BYTES) throw new Error('it has over 512 MB; split it');
      const footer = await parquetMetadataAsync(file);
      checkFooter(footer, fields);
      const { rows, magnitudes } = await this.scan(path, fields, signal);
      if (rows !== Number(footer.num_rows)) throw new Error('its footer miscounts its rows');
      return { blobId, size: file.byteLength, rows, magnitudes };
    } catch (cause) {
      if (cause instanceof OhmlineError || signal.aborted) throw cause;
      const reason = messageOf(cause).split('\n')[0]?.replaceAll(path, 'the file');
      throw new InvalidArgumentError(
        `The segment ${blobId.slice(0, 12)} is not valid: ${reason}. Nothing was stored. ` +
          'Write it as docs/formats.md describes, or send the file to ParseFile.',
        { cause },
      );
    } finally {
      await release();
    }
  }

  /** Touches every value, so that a damaged page is found now. */
  private async scan(
    path: string,
    fields: readonly FieldType[],
    signal: AbortSignal,
  ): Promise<Omit<CheckedSegment, 'blobId' | 'size'>> {
    const measures = fields.map((field, position) => measureOf(field, fieldName(position)));
    const sql = `SELECT count(*), ${measures.join(', ')} FROM read_parquet($1)`;
    const result = await this.engine.run('check', signal, (connection) =>
      connection.runAndReadAll(sql, [path]),
    );
    const [rows = 0, ...values] = (result.getRows()[0] ?? []).map(Number);
    return { rows, magnitudes: fields.map((field, position) => magnitudeOf(field, values[position] ?? 0)) };
  }
}

function isIntegral(field: FieldType): boolean {
  return PHYSICAL_TYPES[typeOf(field)].type === 'INT64';
}

function magnitudeOf(field: FieldType, measure: number): number {
  if (field.type === 'float64' && measure === 0) return BLANK;
  return isIntegral(field) ? measure : 0;
}

function measureOf(field: FieldType, name: string): string {
  if (field.type === 'float64') return `count_if(NOT isnan(${name}))`;
  if (isIntegral(field)) return `max(abs(${name}::DOUBLE))`;
  if (field.type === 'json')
    return `count(CASE WHEN NOT json_valid(${name}) THEN error('${name} is not JSON') END)`;
  if (field.type === 'decimal') return `max(${name}::DOUBLE)`;
  return `bit_xor(hash(${name}))`;
}

export function checkFooter(
  { schema, row_groups }: SegmentFooter,
  fields: readonly Pick<Column, 'type' | 'unit'>[],
): void {
  const found = schema.slice(1);
  if (found.length !== fields.length || fields.length === 0) {
    throw new Error(`it has ${found.length} fields for ${fields.length} columns`);
  }
  for (const [position, field] of fields.entries()) {
    const expected: { type?: string; converted_type?: string } = PHYSICAL_TYPES[typeOf(field)];
    const { name, type, converted_type, logical_type, repetition_type } = found[position] ?? { name: '' };
    const annotation = converted_type === 'INT_64' ? undefined : (converted_type ?? logical_type?.type);
    if (name !== fieldName(position))
      throw new Error(`its field ${quote(name)} should be named ${fieldName(position)}`);
    if (type !== expected.type || annotation !== expected.converted_type || repetition_type === 'REPEATED') {
      throw new Error(`its field ${name} does not have the Parquet type of a ${field.type} column`);
    }
  }
  const codec = row_groups
    .flatMap((group) => group.columns)
    .find((chunk) => !CODECS.has(chunk.meta_data?.codec ?? ''));
  if (codec)
    throw new Error(`it is compressed with ${codec.meta_data?.codec ?? 'an unknown codec'}, not Snappy`);
}
