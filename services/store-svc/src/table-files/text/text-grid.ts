import { InvalidArgumentError, quote } from '@ohmline/contracts';
import { type Batch, rowsPerSegment } from '@ohmline/frames';
import { positionOfColumn } from '@ohmline/metadata';
import type { z } from 'zod';
import { option, remedy } from '../file-options.js';
import type { TableSource } from '../table-source.js';
import { ColumnProfile } from './column-profile.js';
import { type NamedProfile, typeColumns, typingOptions } from './column-typing.js';
import { doubtAboutIntegers, doubtAboutLastRow, doubtAboutText } from './doubts.js';
import { findHeader, headerNames, isBlank } from './header.js';

export const gridOptions = typingOptions.extend({
  /** Rows above the header. By default a title is recognised and passed over. */
  skiprows: option.count.optional(),
  /** Rows between the header and the data, such as one of units. */
  subheader: option.count.default(0),
  /** Rows at the end that are not data, such as a total. */
  skipfooter: option.count.default(0),
  /** False for a file whose first row is data. */
  header: option.flag.default(true),
});

export type GridOptions = z.infer<typeof gridOptions>;

/** Rows of text cells, as a delimited file or a sheet has them. */
export interface TextGrid {
  /** Starts again from the first row on each call, and yields several rows at a time. */
  rows: () => AsyncIterable<string[][]>;
  isDotUsual: boolean;
}

const SAMPLE_ROWS = 200;
const MAX_BATCH_CHARACTERS = 32 * 2 ** 20;

/** Reads the grid twice: once to learn each column's type from all of its values, and once to convert. */
export async function readGrid(
  grid: TextGrid,
  options: GridOptions,
  signal: AbortSignal,
): Promise<TableSource> {
  const sample = await sampleOf(grid, SAMPLE_ROWS + (options.skiprows ?? 0));
  const start = findHeader(sample, options.skiprows);
  const header = sample[start] ?? [];
  const missing = new Set(['', ...options.na_values]);
  const firstRow = start + (options.header ? 1 : 0) + options.subheader;
  const data = (): AsyncIterable<string[][]> =>
    withoutLast(options.skipfooter, dataRows(grid, firstRow, header.length, signal));
  let lastRow: string[] = [];

  const profiles = header.map(() => new ColumnProfile());
  for await (const rows of data()) {
    lastRow = rows.at(-1) ?? lastRow;
    for (const [position, profile] of profiles.entries()) {
      for (const { [position]: text = '' } of rows) if (!missing.has(text)) profile.add(text);
    }
  }
  // A spreadsheet pads its rows with cells that have neither a heading nor a value.
  const kept = [...profiles.entries()].filter(
    ([position, { isEmpty }]) => !isEmpty || header[position] !== '',
  );
  const names = headerNames(kept.map(([position]) => (options.header ? (header[position] ?? '') : '')));
  for (const name of [...options.text, ...options.serial_dates]) positionOfColumn(name, names);
  const named = kept.map(([, profile], index): NamedProfile => ({ name: names[index] ?? '', profile }));
  const typed = typeColumns(named, options, grid.isDotUsual);

  async function* batches(): AsyncGenerator<Batch> {
    const emptyBatch = (): Batch => ({ rows: 0, values: kept.map(() => []) });
    let batch = emptyBatch();
    let characters = 0;
    for await (const rows of data()) {
      for (const [index, { convert }] of typed.entries()) {
        const position = kept[index]?.[0] ?? 0;
        const values = batch.values[index] ?? [];
        for (const { [position]: text = '' } of rows) {
          characters += text.length;
          values.push(missing.has(text) ? null : convert(text));
        }
      }
      batch.rows += rows.length;
      if (batch.rows < rowsPerSegment(kept.length) / 2 && characters < MAX_BATCH_CHARACTERS) continue;
      yield batch;
      [batch, characters] = [emptyBatch(), 0];
    }
    yield batch;
  }
  const columns = typed.map(({ column }) => column);
  const doubts = columns.flatMap(({ name, type }, index) => {
    const [position = 0, profile] = kept[index] ?? [];
    const values = sample
      .slice(firstRow)
      .map((row) => row[position] ?? '')
      .filter((text) => !missing.has(text));
    if (type === 'int64') return doubtAboutIntegers(name, values);
    const misfits = profile?.numbers.both.map(({ misfit }) => misfit) ?? [];
    const misfit = misfits.find((text = '') => !/^[\d.,-]+$/.test(text)) ?? misfits[0];
    return type === 'string' && !options.text.includes(name) ? doubtAboutText(name, values, misfit) : [];
  });
  return { columns, batches: batches(), notes: [...doubts, ...doubtAboutLastRow(lastRow)] };
}

async function* withoutLast(count: number, batches: AsyncIterable<string[][]>): AsyncGenerator<string[][]> {
  let held: string[][] = [];
  for await (const rows of batches) {
    held = held.concat(rows);
    yield held.splice(0, held.length - count);
  }
}

async function sampleOf(grid: TextGrid, size: number): Promise<string[][]> {
  let sample: string[][] = [];
  for await (const rows of grid.rows()) {
    sample = sample.concat(rows);
    if (sample.length >= size) break;
  }
  return sample.slice(0, size);
}

async function* dataRows(
  grid: TextGrid,
  skip: number,
  width: number,
  signal: AbortSignal,
): AsyncGenerator<string[][]> {
  let number = 0;
  for await (const rows of grid.rows()) {
    signal.throwIfAborted();
    yield rows.filter((row) => {
      number += 1;
      if (number <= skip || isBlank(row)) return false;
      if (row.length <= width || isBlank(row.slice(width))) return true;
      throw new InvalidArgumentError(
        `Row ${number} has ${row.length} fields, and the header has ${width}: ${quote(row.join('|'))}. ` +
          `Quote the values that hold the delimiter, or say where the header is. ${remedy('skiprows=N', 'sep=;')}`,
      );
    });
  }
}
