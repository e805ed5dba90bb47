import { type DuckDBType, DuckDBTypeId as Id } from '@duckdb/node-api';
import { InvalidArgumentError, messageOf, OhmlineError, tagOf } from '@ohmline/contracts';
import { fieldName, type SegmentFooter } from '@ohmline/frames';
import { RecordBatchReader, type DataType, type Field } from 'apache-arrow';
import { asyncBufferFromFile, parquetMetadataAsync, parquetSchema, type SchemaElement } from 'hyparquet';
import { z } from 'zod';
import { execute, onFile } from '../../engine/statements.js';
import { parseOptions } from '../file-options.js';
import type { FileReader } from '../table-source.js';
import { type ColumnType, columnTypeOf, toColumns } from './arrow-types.js';
import { ARROW_KEY, replaceFooter } from './parquet-footer.js';

const INTEGERS = [Id.TINYINT, Id.SMALLINT, Id.INTEGER, Id.BIGINT, Id.UTINYINT, Id.USMALLINT, Id.UINTEGER];
const TIMES = [Id.TIMESTAMP, Id.TIMESTAMP_TZ, Id.TIMESTAMP_MS, Id.TIMESTAMP_S, Id.TIMESTAMP_NS];

type Cells = ColumnType & { sql: string };
/** Makes a parameter of a name in the file. */
type Bind = (text: string) => string;

export const readParquet: FileReader = async (path, options, { engine, results, signal }) => {
  parseOptions(z.object({}), options);
  try {
    const footer = await parquetMetadataAsync(await asyncBufferFromFile(path));
    const elements = parquetSchema(footer).children.map(({ element }) => element);
    const hints = arrowFieldsOf(footer);
    if (footer.schema.some(isZonedNanoseconds)) await replaceFooter(path, withoutZones(footer));
    const from = `FROM read_parquet($path, can_have_nan = true) AS file(${elements.map((_, position) => fieldName(position)).join(', ')})`;
    const sample = await engine.run('check', signal, (connection) =>
      execute(connection, onFile(`${from} LIMIT 0`, path)),
    );
    const parameters = new Map([['path', path]]);
    const bind: Bind = (text) => `$name${parameters.set(`name${parameters.size + 1}`, text).size}::VARCHAR`;
    const cells = elements.map((element, position) =>
      hinted(cellsOf(fieldName(position), sample.columnType(position), bind), element, hints[position]),
    );
    const columns = toColumns(
      elements.map(({ name }) => name),
      cells,
      valueIn(footer, 'pandas'),
    );
    const sql = `SELECT ${cells.map((each, position) => `${each.sql} AS ${fieldName(position)}`).join(', ')} ${from}`;
    return {
      columns,
      segments: results.intoSegments(await results.write({ sql, parameters }, columns, signal), signal),
    };
  } catch (cause) {
    if (cause instanceof OhmlineError || signal.aborted) throw cause;
    const reason = messageOf(cause).split('\n')[0]?.replaceAll(path, 'the file');
    throw new InvalidArgumentError(
      `Cannot read the file as Parquet: ${reason}. Check its format, or write it again.`,
      { cause },
    );
  }
};

function valueIn({ key_value_metadata: pairs }: SegmentFooter, wanted: string): string | undefined {
  return pairs?.find(({ key }) => key === wanted)?.value;
}

/** They only add to Parquet's own types, so those of a later Arrow than ours can be done without. */
function arrowFieldsOf(footer: SegmentFooter): Field<DataType>[] {
  try {
    return RecordBatchReader.from(Buffer.from(valueIn(footer, ARROW_KEY) ?? '', 'base64')).open().schema
      .fields as Field<DataType>[];
  } catch {
    return [];
  }
}

function isZonedNanoseconds({ logical_type: type }: SchemaElement): boolean {
  return type?.type === 'TIMESTAMP' && type.isAdjustedToUTC && type.unit === 'NANOS';
}

function withoutZones(footer: SegmentFooter): SegmentFooter {
  for (const { meta_data: chunk } of footer.row_groups.flatMap((group) => group.columns))
    if (chunk)
      Object.assign(chunk, { statistics: undefined, size_statistics: undefined, encoding_stats: undefined });
  const naive = { logical_type: { type: 'TIMESTAMP', isAdjustedToUTC: false, unit: 'NANOS' } } as const;
  return {
    ...footer,
    schema: footer.schema.map((element) =>
      isZonedNanoseconds(element) ? { ...element, ...naive } : element,
    ),
  };
}

function hinted(cells: Cells, element: SchemaElement, field: Field<DataType> | undefined): Cells {
  const hint = field?.name === element.name ? columnTypeOf(field) : {};
  if (cells.type === 'timestamp')
    return { ...cells, zone: hint.zone || (isZonedNanoseconds(element) ? 'UTC' : cells.zone) };
  const isRicher =
    (cells.type === 'int64' && hint.type === 'duration') || (cells.type === 'string' && hint.type === 'json');
  return isRicher ? { ...cells, ...hint } : cells;
}

function cellsOf(value: string, type: DuckDBType, bind: Bind): Cells {
  const { typeId: id } = type;
  if (INTEGERS.includes(id)) return { type: 'int64', sql: `${value}::BIGINT` };
  if (id === Id.FLOAT || id === Id.DOUBLE)
    return { type: 'float64', dtype: id === Id.FLOAT ? 'float32' : '', sql: `${value}::DOUBLE` };
  if (id === Id.UBIGINT || id === Id.BOOLEAN || id === Id.BLOB)
    return { type: id === Id.BLOB ? 'bytes' : id === Id.BOOLEAN ? 'bool' : 'uint64', sql: value };
  if (id === Id.DATE) return { type: 'date', sql: `(${value} - DATE '1970-01-01')::BIGINT` };
  if (id === Id.TIMESTAMP_NS) return { type: 'timestamp', unit: 'ns', sql: `epoch_ns(${value})` };
  if (TIMES.includes(id))
    return {
      type: 'timestamp',
      unit: 'us',
      zone: id === Id.TIMESTAMP_TZ ? 'UTC' : '',
      sql: `epoch_us(${value})`,
    };
  if (id === Id.SQLNULL) return { type: 'null', sql: 'NULL::BOOLEAN' };
  if (id === Id.LIST || id === Id.STRUCT || id === Id.MAP)
    return { type: 'json', sql: `${taggedJson(value, type, bind)}::VARCHAR` };
  return { type: id === Id.DECIMAL ? 'decimal' : 'string', sql: `${value}::VARCHAR` };
}

function taggedJson(value: string, type: DuckDBType, bind: Bind): string {
  return `(CASE WHEN ${value} IS NOT NULL THEN ${presentJson(value, type, bind)} END)`;
}

function presentJson(value: string, type: DuckDBType, bind: Bind): string {
  const tagged = (tag: string, text = `${value}::VARCHAR`): string => `json_object('${tag}', ${text})`;
  const each = (list: string, item: string): string =>
    `to_json(list_transform(${list}, lambda item: ${item}))`;
  switch (type.typeId) {
    case Id.LIST:
      return each(value, taggedJson('item', type.valueType, bind));
    case Id.MAP:
      return tagged(
        '$map',
        each(
          `map_entries(${value})`,
          `json_array(${taggedJson('item.key', type.keyType, bind)}, ${taggedJson('item.value', type.valueType, bind)})`,
        ),
      );
    case Id.STRUCT: {
      const pairs = type.entryNames.map(
        (name, position) =>
          `${bind(name)}, ${taggedJson(`struct_extract_at(${value}, ${position + 1})`, type.entryTypes[position] as DuckDBType, bind)}`,
      );
      const readsAsTag = tagOf(Object.fromEntries(type.entryNames.map((name) => [name, null])));
      return readsAsTag
        ? tagged('$map', `json_array(json_array(${pairs.join()}))`)
        : `json_object(${pairs.join(', ')})`;
    }
    case Id.BIGINT:
    case Id.UBIGINT:
      return `CASE WHEN abs(${value}::HUGEINT) > ${Number.MAX_SAFE_INTEGER} THEN ${tagged('$int')} ELSE to_json(${value}) END`;
    case Id.FLOAT:
    case Id.DOUBLE: {
      const text = `CASE WHEN isnan(${value}) THEN 'NaN' ELSE replace(${value}::DOUBLE::VARCHAR, 'inf', 'Infinity') END`;
      return `CASE WHEN isfinite(${value}) AND ${value} <> trunc(${value}) THEN to_json(${value}::DOUBLE) ELSE ${tagged('$float', text)} END`;
    }
    case Id.DECIMAL:
      return tagged('$decimal');
    case Id.DATE:
      return tagged('$date');
    case Id.BLOB:
      return tagged('$bytes', `to_base64(${value})`);
    default:
      return TIMES.includes(type.typeId) ? tagged('$time') : `to_json(${value})`;
  }
}
