import { type Column, objectInOrder, type Segment } from '@ohmline/contracts';
import { parquetMetadataAsync } from 'hyparquet';
import { type Cell, convertCells, fromCells } from './cells.js';
import { decodeSegment, type SegmentFile } from './segment-codec.js';

export type Row = Record<string, unknown>;

/** Some rows of a table, as one array of values for each column. */
export interface Batch {
  rows: number;
  values: unknown[][];
}

/** The same, as the values lie in a segment of the columns' types. */
export interface CellBatch {
  rows: number;
  cells: Cell[][];
}

/**
 * Reads the rows that a segment contributes to a table with these columns, a row group at a time.
 * @param isWanted Is asked for each row group, with its first row and the row after its last.
 */
export async function* readCells(
  columns: readonly Column[],
  segment: Pick<Segment, 'rows' | 'fields'>,
  file: SegmentFile,
  isWanted: (start: number, end: number) => boolean = () => true,
): AsyncGenerator<CellBatch & { start: number }> {
  const names = segment.fields.map((field) => field.name).filter(Boolean);
  const footer = await parquetMetadataAsync(file);
  const groups = decodeSegment(
    file,
    footer,
    names,
    (start, end) => start < segment.rows && isWanted(start, end),
  );
  for await (const group of groups) {
    const rows = Math.min(segment.rows - group.start, group.rows);
    const cells = columns.map((column, position) => {
      const field = segment.fields[position];
      const written = field && group.cells.get(field.name);
      return written ? convertCells(written.slice(0, rows), field, column) : new Array<null>(rows).fill(null);
    });
    yield { start: group.start, rows, cells };
  }
}

export function toBatch(columns: readonly Column[], { rows, cells }: CellBatch): Batch {
  return { rows, values: columns.map((column, position) => fromCells(column, cells[position] ?? [])) };
}

/** An unnamed index is left out, and so is an index that shares its name with a column. */
export function visiblePositions(columns: readonly Column[]): number[] {
  const names = new Set(columns.filter((column) => !column.index).map((column) => column.name));
  return columns.flatMap(({ index, name }, position) =>
    index && (!name || names.has(name)) ? [] : [position],
  );
}

export function toRows(columns: readonly Column[], batch: Batch): Row[] {
  const fields = visiblePositions(columns).map((position) => ({
    name: columns[position]?.name ?? '',
    values: batch.values[position] ?? [],
  }));
  return Array.from({ length: batch.rows }, (_, row) =>
    objectInOrder(fields.map(({ name, values }) => [name, values[row]])),
  );
}
