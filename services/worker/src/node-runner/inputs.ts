import type { JsonObject } from '@bufbuild/protobuf';
import { type Frame, NdArray, type Ohmline, type Row, StoredFile } from '@ohmline/client';
import { decodeValue, InvalidArgumentError, isPlainObject } from '@ohmline/contracts';
import { types } from 'node:util';
import type { RunnerInput } from '../runners/protocol.js';

/** X or Y for a framework: an item for each row, which is a list where there are columns. */
export interface Data {
  rows: unknown[];
  columns?: string[];
  /** In place of rows, for a framework that takes them: the value of each input of the model. */
  inputs?: Record<string, unknown>;
}

/** As the SDK gives it, so a table is a list of objects. */
export async function readWhole(om: Ohmline, input: RunnerInput): Promise<unknown> {
  const { dataset, plan, rows, columns, value = null } = input;
  if (dataset !== undefined) return om.datasets.get(dataset, { columns });
  if (plan) return frameOf(om, input).value();
  return (
    rows?.map((row) =>
      Object.fromEntries((columns ?? []).map((name, at) => [name, decodeValue(row[at] ?? null)])),
    ) ?? decodeValue(value)
  );
}

/** X and Y side by side: whole, or `size` rows at a time. */
export async function* inChunks(
  om: Ohmline,
  x: RunnerInput,
  y: RunnerInput | undefined,
  size: number,
): AsyncGenerator<[unknown, unknown]> {
  if (size === 0) {
    yield await Promise.all([readWhole(om, x), y && readWhole(om, y)]);
    return;
  }
  const labels = y && frameOf(om, y).chunks(size);
  const uneven = new InvalidArgumentError('X and Y differ in their number of rows. Give each row its label.');
  for await (const rows of frameOf(om, x).chunks(size)) {
    const next = (await labels?.next())?.value as Row[] | undefined;
    if (labels && next?.length !== rows.length) throw uneven;
    yield [rows, next];
  }
  if (labels && !(await labels.next()).done) throw uneven;
}

export function toData(read: unknown, { name, columns: known, dataset }: RunnerInput): Data {
  const value = read instanceof NdArray ? read.toArray() : read;
  if (!Array.isArray(value)) {
    const what = value instanceof StoredFile ? 'a file' : 'no list';
    throw new InvalidArgumentError(
      `${name} is ${what}. A model takes a table, a series, an array or a list.`,
    );
  }
  // A flat list that was put as a dataset comes back as one document.
  const isDocument =
    dataset !== undefined && !(read instanceof NdArray) && value.length === 1 && Array.isArray(value[0]);
  const rows = (isDocument ? value[0] : value) as unknown[];
  if (!rows.every(isPlainObject)) return { rows };
  const columns = known ?? Object.keys(rows[0] ?? {});
  return { rows: rows.map((row) => columns.map((column) => plain(row[column] ?? null))), columns };
}

/** A vector that was put as a typed array comes back as one. */
function plain(cell: unknown): unknown {
  return types.isTypedArray(cell) && !types.isUint8Array(cell) ? [...cell] : cell;
}

function frameOf(om: Ohmline, { dataset, plan, columns }: RunnerInput): Frame {
  return dataset === undefined
    ? om.datasets.getl(plan as JsonObject)
    : om.datasets.getl(dataset, { columns });
}
