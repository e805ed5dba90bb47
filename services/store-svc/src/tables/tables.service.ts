import { create } from '@bufbuild/protobuf';
import { Injectable } from '@nestjs/common';
import { type Column, LimitError, type TableManifest, TableManifestSchema } from '@ohmline/contracts';
import {
  type Batch,
  BLANK,
  type CellBatch,
  checkColumns,
  type EncodedTable,
  type FieldType,
  readCells,
  toBatch,
  widen,
} from '@ohmline/frames';
import { asyncBufferFromFile } from 'hyparquet';
import { type ClientSession, ObjectId } from 'mongodb';
import { Blobs } from '../blobs/blobs.service.js';
import { columnsOf, columnsToText, type StoredTable } from '../catalog/stored-table.js';
import { SegmentCache } from '../engine/segment-cache.js';
import { type FieldRecord, NOWHERE, type SegmentRecord, SegmentRepository } from './segment.repository.js';
import { type CheckedSegment, SegmentChecker } from './segment-checker.js';
import { segmentView } from './segment-view.js';

const MAX_SCHEMA_BYTES = 2 * 2 ** 20;

export interface TableUpload {
  columns: Column[];
  blobIds: string[];
}

export interface CheckedUpload {
  columns: Column[];
  segments: CheckedSegment[];
}

@Injectable()
export class Tables {
  constructor(
    private readonly segments: SegmentRepository,
    private readonly checker: SegmentChecker,
    private readonly cache: SegmentCache,
    private readonly blobs: Blobs,
  ) {}

  async upload(bucket: string, { columns, segments }: EncodedTable): Promise<TableUpload> {
    const blobIds: string[] = [];
    for await (const segment of segments) blobIds.push((await this.blobs.write(bucket, [segment])).id);
    return { columns, blobIds };
  }

  async check(
    bucket: string,
    { columns, blobIds }: TableUpload,
    signal: AbortSignal,
  ): Promise<CheckedUpload> {
    checkColumns(columns);
    const segments: CheckedSegment[] = [];
    for (const blobId of blobIds) segments.push(await this.checker.check(bucket, blobId, columns, signal));
    return { columns, segments: segments.filter((segment) => segment.rows > 0) };
  }

  /** Adds rows to the end of `table`, or without one starts a new generation. */
  async append(
    objectId: ObjectId,
    table: StoredTable | undefined,
    upload: CheckedUpload,
    session?: ClientSession,
  ): Promise<StoredTable> {
    const before = table ? columnsOf(table) : [];
    const { columns, magnitudes, places } = widen(
      { columns: before, magnitudes: table?.magnitudes ?? [] },
      { columns: upload.columns, magnitudes: magnitudesOf(upload) },
    );
    // Earlier versions keep the NaN of a column that now takes another type, so they cannot share segments' records.
    const forks = table && before.some((column, place) => isOutgrown(column, columns[place]));
    const generation = table && !forks ? table.generation : new ObjectId();
    const inherited = (forks ? await this.segments.covering(table.generation, table.rows) : []).map(
      (segment) => ({ ...segment, _id: new ObjectId(), generation, fields: detach(segment.fields, columns) }),
    );
    const fields = detach(
      upload.columns.map(({ type, unit }, position) => ({ place: places[position] ?? 0, type, unit })),
      columns,
    );
    let end = table?.rows ?? 0;
    const added = upload.segments.map(({ blobId, size, rows }): SegmentRecord => {
      end += rows;
      return {
        _id: new ObjectId(),
        objectId,
        generation,
        firstRow: end - rows,
        rows,
        blobId,
        size,
        fields,
        retired: null,
      };
    });
    const records = [...inherited, ...added];
    await this.segments.insert(records, session);
    await this.blobs.claim(
      records.map((record) => record.blobId),
      session,
    );
    return {
      generation,
      rows: end,
      columns: checkSchemaSize(columnsToText(columns)),
      magnitudes,
      indexes: table?.indexes,
    };
  }

  /** @param places The columns to read, by their place in the table. */
  async manifest(table: StoredTable, places: readonly number[]): Promise<TableManifest> {
    const columns = columnsOf(table);
    const segments = await this.segments.covering(table.generation, table.rows);
    return create(TableManifestSchema, {
      columns: places.flatMap((place) => columns[place] ?? []),
      segments: segments.map((segment) => segmentView(segment, table.rows, columns, places)),
    });
  }

  /** For rows that belong to no version. */
  manifestOfUpload(
    { columns, segments }: CheckedUpload,
    places = columns.map((_, place) => place),
  ): TableManifest {
    const fields = columns.map(({ type, unit }, place) => ({ place, type, unit }));
    return create(TableManifestSchema, {
      columns: places.flatMap((place) => columns[place] ?? []),
      segments: segments.map((segment) =>
        segmentView({ ...segment, firstRow: 0, fields }, Infinity, columns, places),
      ),
    });
  }

  async *batches(bucket: string, manifest: TableManifest): AsyncGenerator<Batch> {
    for await (const cells of this.cells(bucket, manifest)) yield toBatch(manifest.columns, cells);
  }

  /** All columns from the row `start` on. The segments before it are not fetched. */
  async *cellsFrom(start: number, bucket: string, table: StoredTable): AsyncGenerator<CellBatch> {
    const manifest = await this.manifest(table, [...columnsOf(table).keys()]);
    let skip = start;
    while (manifest.segments[0] && manifest.segments[0].rows <= skip)
      skip -= manifest.segments.shift()?.rows ?? 0;
    for await (const { rows, cells } of this.cells(bucket, manifest)) {
      if (skip < rows) yield { rows: rows - skip, cells: cells.map((column) => column.slice(skip)) };
      skip = Math.max(0, skip - rows);
    }
  }

  async *cells(bucket: string, { columns, segments }: TableManifest): AsyncGenerator<CellBatch> {
    for (const segment of segments) {
      const cached = await this.cache.acquire(bucket, segment.blobId);
      try {
        yield* readCells(columns, segment, await asyncBufferFromFile(cached.path));
      } finally {
        await cached.release();
      }
    }
  }
}

function magnitudesOf({ columns, segments }: CheckedUpload): number[] {
  return columns.map(({ type }, position) =>
    segments.reduce(
      (largest, segment) => Math.max(largest, segment.magnitudes[position] ?? 0),
      type === 'float64' ? BLANK : 0,
    ),
  );
}

/** Only blank floats give way to another type. */
function isOutgrown(field: FieldType, column: FieldType = field): boolean {
  return field.type === 'float64' && column.type !== 'float64';
}

/** A column reads as null in a segment where it has no field. */
function detach(fields: readonly FieldRecord[], columns: readonly Column[]): FieldRecord[] {
  return fields.map((field) =>
    isOutgrown(field, columns[field.place]) ? { ...field, place: NOWHERE } : field,
  );
}

function checkSchemaSize(text: string): string {
  if (text.length <= MAX_SCHEMA_BYTES) return text;
  throw new LimitError(
    "The table's column names and categories exceed 2 MB. Store a large categorical as text.",
  );
}
