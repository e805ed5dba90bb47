import { create, type MessageInitShape } from '@bufbuild/protobuf';
import { type Column, ColumnSchema, InvalidArgumentError, quote, unpackValue } from '@ohmline/contracts';
import { type Cell, toCells } from '../cells.js';
import {
  type ColumnType,
  describeType,
  type FieldType,
  isNested,
  isNumeric,
  typeOf,
} from '../column-types.js';
import type { Condition } from './conditions.js';
import type { Source } from './source.js';
import type { Statement } from './statement.js';

/** A stored column. */
export interface Origin {
  source: Source;
  place: number;
}

/** A column or an expression, as SQL that gives cells of its type. */
export interface Term {
  sql: string;
  column: Column;
  /** Set for a constant, which is converted to the type of whatever it meets. */
  literal?: { value: unknown };
  /** Set for a stored column that is read as it is. */
  origin?: Origin;
  /** For a predicate, which counts null as false: what its rows satisfy, for an index to find them by. */
  predicate?: { condition?: Condition; distance?: string };
}

const SQL_TYPES: Record<ColumnType, string> = {
  null: 'BOOLEAN',
  bool: 'BOOLEAN',
  int64: 'BIGINT',
  uint64: 'UBIGINT',
  float64: 'DOUBLE',
  string: 'VARCHAR',
  bytes: 'BLOB',
  date: 'BIGINT',
  timestamp: 'BIGINT',
  duration: 'BIGINT',
  decimal: 'VARCHAR',
  json: 'VARCHAR',
  'int32[]': 'INTEGER[]',
  'int64[]': 'BIGINT[]',
  'float32[]': 'FLOAT[]',
  'float64[]': 'DOUBLE[]',
};

export function sqlTypeOf(column: FieldType): string {
  return SQL_TYPES[typeOf(column)];
}

/** A result takes the name of what it was computed from. */
export function computed(
  sql: string,
  type: ColumnType | MessageInitShape<typeof ColumnSchema>,
  from?: Term,
): Term {
  const { name = '', label } = from?.column ?? {};
  const described =
    typeof type === 'string' ? { type } : { type: type.type, unit: type.unit, zone: type.zone };
  return { sql, column: create(ColumnSchema, { ...described, name, label }) };
}

export function renamed(term: Term, name: string): Term {
  return name === term.column.name ? term : { ...term, column: { ...term.column, name, label: undefined } };
}

export function cellSql(statement: Statement, cell: Cell): string {
  if (typeof cell === 'string') return statement.text(cell);
  if (typeof cell === 'number') return `'${Object.is(cell, -0) ? '-0' : cell}'::DOUBLE`;
  if (cell === null || typeof cell !== 'object') return `(${String(cell)})`;
  return `unhex('${Buffer.from(cell as Uint8Array).toString('hex')}')`;
}

export function cellsSql(statement: Statement, column: FieldType, cells: readonly Cell[]): string {
  const texts = statement.texts(
    cells.map((cell) => (cell instanceof Uint8Array ? Buffer.from(cell).toString('hex') : String(cell))),
  );
  return column.type === 'bytes'
    ? `list_transform(${texts}, lambda hex: unhex(hex))`
    : `${texts}::${sqlTypeOf(column)}[]`;
}

/** As in pandas, NaN counts as missing. DuckDB would take it for the largest number. */
export function present({ sql, column }: Term): string {
  if (column.type === 'json') return `nullif(nullif(json(${sql})::VARCHAR, 'null'), '{"$float":"NaN"}')`;
  return column.type === 'float64' ? `nullif(${sql}, 'NaN'::DOUBLE)` : sql;
}

/** Equal for equal values, and null for missing ones. */
export function keyOf(term: Term): string {
  const { sql, column } = term;
  if (column.type !== 'decimal') return present(term);
  // The float orders decimals of any size, and the exact part tells near ones apart.
  const parts = `{'near': ${sql}::DOUBLE, 'exact': coalesce(TRY_CAST(${sql} AS DECIMAL(38, 18)), 0)}`;
  return `CASE WHEN ${sql} IS NOT NULL THEN ${parts} END`;
}

export function categoryCells({ column }: Term): Cell[] | undefined {
  return column.categories && toCells(column, column.categories.values.map(unpackValue));
}

export function sortKeyOf(statement: Statement, term: Term): string {
  if (isNested(term.column)) throw unfit('order', term, 'numbers, text or times');
  const categories = categoryCells(term);
  return categories
    ? `list_position(${cellsSql(statement, term.column, categories)}, ${term.sql})`
    : keyOf(term);
}

export function isNumber({ column }: Term): boolean {
  return isNumeric(column) || ['bool', 'decimal', 'null'].includes(column.type);
}

export function isWhole({ column }: Term): boolean {
  return ['int64', 'uint64', 'bool'].includes(column.type);
}

export function asDouble(term: Term, operation: string): string {
  if (!isNumber(term)) throw unfit(operation, term, 'numbers');
  return term.column.type === 'float64' ? term.sql : `(${valueOf(term)})::DOUBLE`;
}

export function valueOf({ sql, predicate }: Term): string {
  return predicate ? `coalesce(${sql}, false)` : sql;
}

/** SQL has no local names, but a lambda's parameter serves as one. */
export function given(name: string, value: string, body: string): string {
  return `list_transform([${value}], lambda ${name}: ${body})[1]`;
}

export function unfit(operation: string, { column, literal }: Term, wanted: string): InvalidArgumentError {
  const subject = literal ? 'a constant' : column.name ? `the column ${quote(column.name)}` : 'the index';
  return new InvalidArgumentError(
    `Cannot apply ${operation} to ${subject}, which holds ${describeType(column)}. Give it ${wanted}.`,
  );
}
