import { fromJson, type JsonValue, toJson } from '@bufbuild/protobuf';
import { type Column, ColumnSchema } from '@ohmline/contracts';
import type { ObjectId } from 'mongodb';

/** A version of a table: the first `rows` rows of a generation. */
export interface StoredTable {
  generation: ObjectId;
  rows: number;
  /** The bytes of its segments when it was put. The first release did not record them. */
  size?: number;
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
