import {
  CalendarDate,
  type Column,
  Decimal,
  Duration,
  encodeValue,
  parseTaggedJson,
  stringifyTaggedJson,
  Timestamp,
  wellFormed,
} from '@ohmline/contracts';
import { type FieldType, hasUnit, nanosecondsPerUnit, typeOf } from './column-types.js';

/** A value as it lies in a segment. */
export type Cell = boolean | number | bigint | string | Uint8Array | null;

/** The dtype of a column that was written from bigints, and so is read as bigints. */
export const BIGINT_DTYPE = 'bigint';

/** Converts values that are known to fit the column. */
export function toCells(column: FieldType, values: readonly unknown[]): Cell[] {
  const convert = cellWriter(column);
  return values.map((value) => (value === null || value === undefined ? null : convert(value)));
}

/** A field is narrower than its column after an append has widened that, and wider after a merge. */
export function convertCells(cells: Cell[], field: FieldType, column: FieldType): Cell[] {
  if (field.type === column.type && field.unit === column.unit) return cells;
  const convert = hasUnit(column)
    ? (cell: Cell) => ((cell as bigint) * nanosecondsPerUnit(field)) / nanosecondsPerUnit(column)
    : cellWriter(column);
  return cells.map((cell) => (cell === null ? null : convert(cell)));
}

export function fromCells(column: Column, cells: readonly Cell[]): unknown[] {
  const convert = cellReader(column);
  return cells.map((cell) => (cell === null ? null : convert(cell)));
}

function cellWriter(column: FieldType): (value: unknown) => Cell {
  switch (typeOf(column)) {
    case 'int64':
    case 'uint64':
      return (value) => BigInt(value as number | bigint);
    case 'float64':
      return Number;
    case 'string':
      return (value) => wellFormed(value as string);
    case 'date':
      return (value) => BigInt((value as CalendarDate).epochDays);
    case 'timestamp':
      return (value) => Timestamp.of(value as Date).epochNanoseconds / nanosecondsPerUnit(column);
    case 'duration':
      return (value) => (value as Duration).nanoseconds / nanosecondsPerUnit(column);
    case 'decimal':
      return (value) => (value as Decimal).digits;
    case 'json':
      return (value) => stringifyTaggedJson(encodeValue(value));
    default:
      return (value) => value as Cell;
  }
}

function cellReader(column: Column): (cell: Cell) => unknown {
  switch (typeOf(column)) {
    case 'int64':
    case 'uint64':
      if (column.dtype === BIGINT_DTYPE) return (cell) => cell;
      return (cell) => (Number.isSafeInteger(Number(cell)) ? Number(cell) : cell);
    case 'float64':
      return Number;
    case 'date':
      return (cell) => new CalendarDate(Number(cell));
    case 'timestamp':
      return (cell) => new Timestamp((cell as bigint) * nanosecondsPerUnit(column), column.zone).simplified();
    case 'duration':
      return (cell) => new Duration((cell as bigint) * nanosecondsPerUnit(column));
    case 'decimal':
      return (cell) => new Decimal(cell as string);
    case 'json':
      return (cell) => parseTaggedJson(cell as string);
    default:
      return (cell) => cell;
  }
}
