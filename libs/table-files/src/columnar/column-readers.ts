import { type Column, InvalidArgumentError, messageOf, OhmlineError, quote } from '@ohmline/contracts';
import { type Batch, rowsPerSegment } from '@ohmline/frames';
import type { RangeIndex } from './pandas-metadata.js';

const MAX_ROW_VALUES = 2 ** 24;
const BATCH_SIZE = 32 * 2 ** 20;
/** What a value takes in memory beside its own bytes, roughly. */
const VALUE_BYTES = 16;

/** Counts what has been read, so that neither a batch nor a single row takes all memory. */
export class Meter {
  bytes = 0;
  private rowValues = 0;

  startRow(): void {
    this.rowValues = 0;
  }

  count(raw: unknown): void {
    this.bytes += VALUE_BYTES + (raw instanceof Uint8Array || typeof raw === 'string' ? raw.length : 0);
    if (++this.rowValues > MAX_ROW_VALUES) throw new RangeError(`a row has over ${MAX_ROW_VALUES} values`);
  }
}

export interface ColumnReader {
  column: Column;
  /** Is called for each row in turn. */
  read: (row: number) => unknown;
}

export function rangeReader({ column, start, step }: RangeIndex): ColumnReader {
  let count = 0n;
  return { column, read: () => BigInt(start) + BigInt(step) * count++ };
}

export function* batchesOf(readers: readonly ColumnReader[], rows: number, meter: Meter): Generator<Batch> {
  const mostRows = rowsPerSegment(readers.length);
  for (let row = 0; row < rows;) {
    const start = row;
    const values = readers.map((): unknown[] => []);
    for (meter.bytes = 0; row < rows && row - start < mostRows && meter.bytes < BATCH_SIZE; row++) {
      meter.startRow();
      readers.forEach(({ column, read }, position) =>
        values[position]?.push(inColumn(column.name, () => read(row))),
      );
    }
    yield { rows: row - start, values };
  }
}

/** Names the column in whatever goes wrong. */
export function inColumn<Result>(name: string, work: () => Result): Result {
  try {
    return work();
  } catch (cause) {
    throw new Error(`in the column ${quote(name)}, ${messageOf(cause)}`, { cause });
  }
}

export function unreadable(format: string, cause: unknown): OhmlineError {
  if (cause instanceof OhmlineError) return cause;
  return new InvalidArgumentError(
    `Cannot read the file as ${format}: ${messageOf(cause)}. Check its format, or write it again.`,
    { cause },
  );
}
