import { type Column, InvalidArgumentError, isPlainObject, PreconditionError } from '@ohmline/contracts';
import {
  type Batch,
  inferColumn,
  type MeasuredColumns,
  type Row,
  rowsPerSegment,
  toCells,
  widen,
} from '@ohmline/frames';
import { z } from 'zod';
import { parseOptions } from '../file-options.js';
import { encoded, type FileReader } from '../table-source.js';
import { doubtAboutQuoted } from '../text/doubts.js';
import { detectEncoding, readText } from '../text/encoding.js';
import { jsonValues, WholeFloat } from './json-values.js';

const readOptions = z.object({ encoding: z.string().optional() });
const MAX_COLUMNS = 20_000;

/** Reads the file twice: once to learn each column's type from all of its values, and once to convert. */
export function jsonReader(isLines: boolean): FileReader {
  return async (path, given, { signal }) => {
    const encoding = await detectEncoding(path, parseOptions(readOptions, given).encoding);
    const isList = !isLines && (await firstCharacter(readText(path, encoding))) === '[';
    const rows = (): AsyncIterable<Row[]> =>
      rowsOf(jsonValues(readText(path, encoding), isList), !isLines && !isList);
    const measured = new Map<string, MeasuredColumns>();
    let sample: Row[] = [];
    for await (const some of rows()) {
      signal.throwIfAborted();
      if (sample.length === 0) sample = some;
      for (const name of new Set(some.flatMap((row) => Object.keys(row)))) {
        measured.set(
          name,
          merged(
            measured.get(name),
            measure(
              name,
              some.map((row) => cellOf(row, name)),
            ),
          ),
        );
      }
      if (measured.size > MAX_COLUMNS)
        throw new InvalidArgumentError(`The rows have over ${MAX_COLUMNS} fields. Write a list of rows.`);
    }
    const columns = [...measured.values()].flatMap((each) => each.columns);
    const notes = columns.flatMap(({ name }) =>
      doubtAboutQuoted(
        name,
        sample.map((row) => cellOf(row, name)),
      ),
    );
    return encoded({ columns, batches: batchesOf(rows(), columns), notes }, signal);
  };
}

async function firstCharacter(texts: AsyncIterable<string>): Promise<string> {
  for await (const text of texts) if (text.trim()) return text.trimStart().charAt(0);
  throw new InvalidArgumentError('The file is empty. A table needs at least [].');
}

/** @param mayBeTable Whether a value that stands alone may be a whole table, and not one row. */
async function* rowsOf(values: AsyncIterable<unknown[]>, mayBeTable: boolean): AsyncGenerator<Row[]> {
  let held: unknown[] = [];
  let count = 0;
  for await (const some of values) {
    [held, count] = [held.concat(some), count + some.length];
    if (count > 1) yield held.splice(0).map(toRow);
  }
  const [only] = held;
  yield mayBeTable && isPlainObject(only) ? tableIn(only) : held.map(toRow);
}

function toRow(value: unknown): Row {
  if (isPlainObject(value)) return value;
  return Array.isArray(value)
    ? Object.fromEntries(value.map((cell, position) => [`column_${position + 1}`, cell]))
    : { value };
}

/** The shapes that pandas and web APIs give a table. */
function tableIn(object: Row): Row[] {
  const { columns, data } = object;
  if (
    Array.isArray(columns) &&
    Array.isArray(data) &&
    data.every((row) => Array.isArray(row) && row.length === columns.length)
  ) {
    return (data as unknown[][]).map((row) =>
      Object.fromEntries(columns.map((name, position) => [String(name), row[position]])),
    );
  }
  const parts = Object.entries(object);
  const [wrapped, another] = parts.filter(
    ([, part]) => Array.isArray(part) && part.length > 0 && part.every(isPlainObject),
  );
  if (wrapped && !another && parts.filter(([, part]) => Array.isArray(part)).length === 1)
    return wrapped[1] as Row[];
  if (!parts.every(([, part]) => Array.isArray(part)) && !parts.every(([, part]) => isPlainObject(part)))
    return [object];
  const keys = new Set(parts.flatMap(([, part]) => Object.keys(part as Row)));
  return [...keys].map((key) =>
    Object.fromEntries(parts.map(([name, part]) => [name, cellOf(part as Row, key)])),
  );
}

function cellOf(row: Row, name: string): unknown {
  return Object.hasOwn(row, name) ? row[name] : null;
}

function plain(value: unknown): unknown {
  if (value instanceof WholeFloat) return value.value;
  if (Array.isArray(value)) return value.map(plain);
  return isPlainObject(value)
    ? Object.fromEntries(Object.entries(value).map(([key, part]) => [key, plain(part)]))
    : value;
}

function measure(name: string, values: readonly unknown[]): MeasuredColumns {
  const column = {
    ...inferColumn(
      name,
      values.map((value) => (value instanceof WholeFloat ? 0.5 : value)),
    ),
    dtype: '',
  };
  const cells = column.type.endsWith('int64') ? toCells(column, values) : [];
  return {
    columns: [column],
    magnitudes: [cells.reduce<number>((most, cell) => Math.max(most, Math.abs(Number(cell))), 0)],
  };
}

/** Values of types that no column holds together stay as they are, in a column of JSON. */
function merged(earlier: MeasuredColumns | undefined, later: MeasuredColumns): MeasuredColumns {
  try {
    return earlier ? widen(earlier, later) : later;
  } catch (error) {
    if (!(error instanceof PreconditionError)) throw error;
    return { columns: later.columns.map((column) => ({ ...column, type: 'json' })), magnitudes: [0] };
  }
}

async function* batchesOf(rows: AsyncIterable<Row[]>, columns: readonly Column[]): AsyncGenerator<Batch> {
  const batchOf = (some: readonly Row[]): Batch => ({
    rows: some.length,
    values: columns.map(({ name }) => some.map((row) => plain(cellOf(row, name)))),
  });
  let held: Row[][] = [];
  let count = 0;
  for await (const some of rows) {
    held.push(some);
    // Each list came from one chunk of the file, so their number limits the size too.
    if ((count += some.length) < rowsPerSegment(columns.length) / 2 && held.length < 256) continue;
    yield batchOf(held.flat());
    [held, count] = [[], 0];
  }
  yield batchOf(held.flat());
}
