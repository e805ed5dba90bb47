import { type Column, InvalidArgumentError, keysInOrder, OhmlineError, quote } from '@ohmline/contracts';
import { type Cell, toCells } from './cells.js';
import { inferColumn } from './inference.js';
import { encodeSegment } from './segment-codec.js';
import type { Row } from './table-reader.js';

export const ROWS_PER_SEGMENT = 200_000;
const CELLS_PER_SEGMENT = 2_000_000;

export interface EncodedTable {
  columns: Column[];
  /** Each is encoded when it is asked for. */
  segments: Iterable<Uint8Array> | AsyncIterable<Uint8Array>;
}

export function rowsPerSegment(columnCount: number): number {
  return Math.max(1, Math.min(ROWS_PER_SEGMENT, Math.floor(CELLS_PER_SEGMENT / columnCount)));
}

/** @param values One array for each name, all of one length. */
export function encodeColumns(names: readonly string[], values: readonly unknown[][]): EncodedTable {
  const columns = names.map((name, position) => inferColumn(name, values[position] ?? []));
  return { columns, segments: segmentsOf(columns, values) };
}

/** Columns appear in the order in which the rows first mention them. */
export function encodeRows(rows: readonly Row[]): EncodedTable {
  const names = new Set<string>();
  for (const row of rows) for (const name of keysInOrder(row)) names.add(name);
  if (names.size === 0 && rows.length > 0) {
    throw new InvalidArgumentError('The rows have no fields. Give at least one of them a field.');
  }
  const values = [...names].map((name) => rows.map((row) => (Object.hasOwn(row, name) ? row[name] : null)));
  return encodeColumns([...names], values);
}

export function* segmentsOf(columns: readonly Column[], values: readonly unknown[][]): Generator<Uint8Array> {
  const step = rowsPerSegment(columns.length);
  for (let start = 0; start < (values[0]?.length ?? 0); start += step) {
    const cells = columns.map((column, position) =>
      cellsOf(column, values[position]?.slice(start, start + step)),
    );
    yield encodeSegment(columns, cells);
  }
}

function cellsOf(column: Column, values: readonly unknown[] = []): Cell[] {
  try {
    return toCells(column, values);
  } catch (error) {
    if (!(error instanceof OhmlineError)) throw error;
    throw new InvalidArgumentError(`In the column ${quote(column.name)}: ${error.message}`, { cause: error });
  }
}
