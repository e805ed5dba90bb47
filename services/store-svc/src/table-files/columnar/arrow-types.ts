import { create, type MessageInitShape } from '@bufbuild/protobuf';
import { type Column, ColumnSchema, isPlainObject } from '@ohmline/contracts';
import { fieldName, type TimeUnit as Unit, typeOf } from '@ohmline/frames';
import { execute, onFile } from '../../engine/statements.js';
import * as arrow from 'apache-arrow';
import type { Rendered, Tools } from '../table-source.js';

/* Arrow's types, which Parquet files also use to say what Parquet itself cannot. */

/** In the order of Arrow's numbers for them. */
export const UNITS: readonly Unit[] = ['s', 'ms', 'us', 'ns'];
/** Marks a field whose text is Ohmline's tagged JSON. */
const JSON_KEY = 'ohmline.json';
const MAX_DIGITS = 38;

export type ColumnType = Pick<MessageInitShape<typeof ColumnSchema>, 'type' | 'unit' | 'zone' | 'dtype'>;

export function columnTypeOf({ type, metadata }: arrow.Field<arrow.DataType>): ColumnType {
  const { DataType } = arrow;
  if (DataType.isDictionary(type))
    return columnTypeOf(new arrow.Field('', type.dictionary as arrow.DataType));
  if (DataType.isTimestamp(type))
    return { type: 'timestamp', unit: UNITS[type.unit], zone: type.timezone ?? '' };
  if (DataType.isDuration(type) || DataType.isTime(type)) return { type: 'duration', unit: UNITS[type.unit] };
  if (DataType.isInt(type)) return { type: type.bitWidth === 64 && !type.isSigned ? 'uint64' : 'int64' };
  if (DataType.isFloat(type))
    return { type: 'float64', dtype: type.precision === arrow.Precision.SINGLE ? 'float32' : '' };
  if (DataType.isUtf8(type) || DataType.isLargeUtf8(type) || DataType.isUtf8View(type))
    return { type: metadata.has(JSON_KEY) ? 'json' : 'string' };
  if (
    DataType.isBinary(type) ||
    DataType.isLargeBinary(type) ||
    DataType.isBinaryView(type) ||
    DataType.isFixedSizeBinary(type)
  )
    return { type: 'bytes' };
  if (DataType.isDecimal(type)) return { type: 'decimal' };
  if (DataType.isDate(type)) return { type: 'date' };
  return { type: DataType.isBool(type) ? 'bool' : DataType.isNull(type) ? 'null' : 'json' };
}

/** pandas writes its index as columns, and says in the file which they are. */
export function toColumns(names: readonly string[], types: readonly ColumnType[], pandas = '{}'): Column[] {
  const described = parsed(pandas);
  const levels: unknown[] =
    isPlainObject(described) && Array.isArray(described.index_columns) ? described.index_columns : [];
  return names.map((name, position) => {
    const index = levels.includes(name);
    return create(ColumnSchema, {
      ...types[position],
      index,
      name: index && /^__index_level_\d+__$/.test(name) ? '' : name,
    });
  });
}

export async function arrowSchemaOf(
  { file, positions, table }: Rendered,
  tools: Tools,
): Promise<arrow.Schema> {
  const fields: arrow.Field[] = [];
  for (const [place, column] of table.columns.entries()) {
    const type =
      column.type === 'decimal'
        ? await decimalType(file.path, fieldName(positions[place] ?? 0), tools)
        : arrowTypeOf(column);
    fields.push(
      new arrow.Field(column.name, type, true, new Map(column.type === 'json' ? [[JSON_KEY, 'true']] : [])),
    );
  }
  return new arrow.Schema(fields);
}

function arrowTypeOf(column: Column): arrow.DataType {
  const { SECOND, MILLISECOND, MICROSECOND, NANOSECOND } = arrow.TimeUnit;
  const unit = { s: SECOND, ms: MILLISECOND, us: MICROSECOND, ns: NANOSECOND }[column.unit as Unit];
  const types = {
    null: () => new arrow.Bool(),
    bool: () => new arrow.Bool(),
    int64: () => new arrow.Int64(),
    uint64: () => new arrow.Uint64(),
    float64: () => new arrow.Float64(),
    bytes: () => new arrow.Binary(),
    date: () => new arrow.DateDay(),
    timestamp: () => new arrow.Timestamp(unit, column.zone || null),
    duration: () => new arrow.Duration(unit),
    string: () => new arrow.Utf8(),
    decimal: () => new arrow.Utf8(),
    json: () => new arrow.Utf8(),
  };
  return types[typeOf(column)]();
}

/** Decimals that 38 digits cannot hold stay text. */
async function decimalType(path: string, field: string, { engine, signal }: Tools): Promise<arrow.DataType> {
  const digits = (part: number): string => `coalesce(max(length(split_part(${field}, '.', ${part}))), 0)`;
  const sql = `SELECT ${digits(1)}, ${digits(2)}, count(*) FILTER (NOT regexp_full_match(${field}, '-?\\d+(\\.\\d+)?')) FROM read_parquet($path)`;
  const result = await engine.run('query', signal, (connection) => execute(connection, onFile(sql, path)));
  const [whole = 0, scale = 0, others = 0] = (result.getRows()[0] ?? []).map(Number);
  return others === 0 && whole + scale <= MAX_DIGITS
    ? new arrow.Decimal(scale, MAX_DIGITS, 128)
    : new arrow.Utf8();
}

function parsed(json: string): unknown {
  try {
    return JSON.parse(json);
  } catch {
    return undefined;
  }
}
