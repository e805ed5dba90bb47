import type { JsonValue } from '@bufbuild/protobuf';
import {
  CalendarDate,
  Decimal,
  decodeValue,
  Duration,
  InvalidArgumentError,
  messageOf,
  OhmlineError,
  Timestamp,
} from '@ohmline/contracts';
import { type Batch, NANOSECONDS_PER_UNIT, rowsPerSegment } from '@ohmline/frames';
import {
  compressionRegistry,
  CompressionType,
  type Data,
  DataType,
  DateUnit,
  makeVector,
  type RecordBatch,
  RecordBatchReader,
  util,
  type Vector,
} from 'apache-arrow';
import { decompress as unzstd } from 'fzstd';
import lz4 from 'lz4js';
import { open } from 'node:fs/promises';
import { z } from 'zod';
import { parseOptions } from '../file-options.js';
import { encoded, type FileReader } from '../table-source.js';

import { columnTypeOf, toColumns, UNITS } from './arrow-types.js';

const MILLIS_PER_DAY = 86_400_000;

compressionRegistry.set(CompressionType.LZ4_FRAME, { decode: (bytes) => lz4.decompress(bytes) });
compressionRegistry.set(CompressionType.ZSTD, { decode: (bytes) => unzstd(bytes).slice() });

export const readArrow: FileReader = async (path, options, { signal }) => {
  parseOptions(z.object({}), options);
  const file = await open(path);
  const { reader, fields, metadata } = await RecordBatchReader.from<Record<string, DataType>>(file)
    .then(async (found) => ({
      reader: await found.open(),
      fields: found.schema.fields,
      metadata: found.schema.metadata,
    }))
    .catch((error: unknown) => file.close().then(() => refuse(error)));
  const columns = toColumns(
    fields.map(({ name }) => name),
    fields.map(columnTypeOf),
    metadata.get('pandas'),
  );
  const toBatch = ({ numRows: rows, data }: RecordBatch): Batch => ({
    rows,
    values: data.children.map((child, position) => {
      const isTagged = columns[position]?.type === 'json' && DataType.isUtf8(child.type);
      return valuesOf(child).map((value) =>
        isTagged && value !== null ? decodeValue(JSON.parse(value as string) as JsonValue) : value,
      );
    }),
  });
  async function* batches(): AsyncGenerator<Batch> {
    const step = rowsPerSegment(columns.length);
    try {
      for await (const batch of reader)
        for (let row = 0; row < batch.numRows; row += step) yield toBatch(batch.slice(row, row + step));
    } catch (error) {
      refuse(error);
    } finally {
      await file.close();
    }
  }
  return encoded({ columns, batches: batches() }, signal);
};

function refuse(cause: unknown): never {
  if (cause instanceof OhmlineError) throw cause;
  throw new InvalidArgumentError(
    `Cannot read the file as Arrow: ${messageOf(cause)}. Check its format, or write it again.`,
    { cause },
  );
}

function valuesOf(data: Data): unknown[] {
  const valueAt = readerOf(data);
  return Array.from({ length: data.length }, (_, row) =>
    DataType.isNull(data.type) || !data.getValid(row) ? null : valueAt(row),
  );
}

/** Arrow's own accessors turn times and decimals into floats, and so lose digits. */
function readerOf(data: Data): (row: number) => unknown {
  const { type, children, stride } = data;
  const cells = data.values as BigInt64Array | Int32Array;
  const nanoseconds = (row: number, unit: number): bigint =>
    BigInt(cells[row] ?? 0) * NANOSECONDS_PER_UNIT[UNITS[unit] ?? 'ns'];
  if (DataType.isTimestamp(type))
    return (row) => new Timestamp(nanoseconds(row, type.unit), type.timezone ?? '');
  if (DataType.isDuration(type) || DataType.isTime(type))
    return (row) => new Duration(nanoseconds(row, type.unit));
  if (DataType.isDate(type))
    return (row) =>
      new CalendarDate(Math.floor(Number(cells[row]) / (type.unit === DateUnit.DAY ? 1 : MILLIS_PER_DAY)));
  if (DataType.isDictionary(type)) {
    const words = data.dictionary?.data.flatMap((part) => valuesOf(part as Data)) ?? [];
    return (row) => words[Number(cells[row])];
  }
  if (DataType.isStruct(type)) {
    const parts = children.map(valuesOf);
    return (row) =>
      Object.fromEntries(type.children.map(({ name }, position) => [name, parts[position]?.[row]]));
  }
  if (
    DataType.isList(type) ||
    DataType.isLargeList(type) ||
    DataType.isMap(type) ||
    DataType.isFixedSizeList(type)
  ) {
    const offsets = data.valueOffsets as Int32Array | BigInt64Array | undefined;
    const at = (row: number): number => (offsets ? Number(offsets[row]) : row * stride);
    const items = valuesOf((children[0] as Data).slice(at(0), at(data.length) - at(0)));
    const listAt = (row: number): unknown[] => items.slice(at(row) - at(0), at(row + 1) - at(0));
    return DataType.isMap(type)
      ? (row) => new Map(listAt(row).map((entry) => Object.values(entry as object) as [unknown, unknown]))
      : listAt;
  }
  const vector: Vector = makeVector(data);
  if (DataType.isDecimal(type))
    return (row) => toDecimal(BigInt(String(util.BN.decimal(vector.get(row) as Uint32Array))), type.scale);
  return (row) => {
    const value: unknown = vector.get(row);
    return typeof value === 'bigint' && Number.isSafeInteger(Number(value)) ? Number(value) : value;
  };
}

function toDecimal(unscaled: bigint, scale: number): Decimal {
  if (scale <= 0) return new Decimal(String(unscaled * 10n ** BigInt(-scale)));
  const digits = String(unscaled < 0n ? -unscaled : unscaled).padStart(scale + 1, '0');
  return new Decimal(`${unscaled < 0n ? '-' : ''}${digits.slice(0, -scale)}.${digits.slice(-scale)}`);
}
