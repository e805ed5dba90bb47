import { create, fromJson, type JsonValue, toJson } from '@bufbuild/protobuf';
import { type Column, ColumnSchema, type Segment, SegmentSchema } from '@ohmline/contracts';
import { fieldName } from '@ohmline/frames';
import type { ObjectId } from 'mongodb';
import type { SegmentRecord } from './segment.repository.js';

/** A version of a table: the first `rows` rows of a generation. */
export interface StoredTable {
  generation: ObjectId;
  rows: number;
  /** JSON, because MongoDB gives a meaning to some keys that labels and categories may have. */
  columns: string;
  magnitudes: number[];
  /** Set, if only to an empty list, for the row layout. */
  indexes?: IndexKey[][];
}

export interface IndexKey {
  place: number;
  order: 1 | -1 | 'geo';
}

export function columnsToText(columns: readonly Column[]): string {
  return JSON.stringify(columns.map((column) => toJson(ColumnSchema, column)));
}

export function columnsOf(table: Pick<StoredTable, 'columns'>): Column[] {
  return (JSON.parse(table.columns) as JsonValue[]).map((json) => fromJson(ColumnSchema, json));
}

/** What a segment contributes to a version of its table, when the columns at `places` are read. */
export function segmentView(
  segment: Pick<SegmentRecord, 'blobId' | 'firstRow' | 'rows' | 'fields'>,
  tableRows: number,
  columns: readonly Column[],
  places: readonly number[],
): Segment {
  const written = new Map(
    segment.fields.map(({ place, type, unit }, position) => [
      place,
      { name: fieldName(position), type, unit },
    ]),
  );
  const fields = places.map((place) => {
    const field = written.get(place);
    return field && field.type !== 'null' && columns[place]?.type !== 'null' ? field : {};
  });
  const rows = Math.min(segment.rows, tableRows - segment.firstRow);
  return create(SegmentSchema, { blobId: segment.blobId, rows, fields });
}
