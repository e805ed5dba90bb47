import { InvalidArgumentError } from '@ohmline/contracts';
import { CsvError, parse } from 'csv-parse';
import { pipeline, Readable } from 'node:stream';
import { z } from 'zod';
import { option, parseOptions, remedy } from '../file-options.js';
import { encoded, type FileReader, type TableSource } from '../table-source.js';
import { detectEncoding, readText } from '../text/encoding.js';
import { gridOptions, readGrid } from '../text/text-grid.js';
import { declaredDelimiter, detectDelimiter, type Dialect, parserOptions } from './dialect.js';

const SAMPLE_CHARACTERS = 256 * 1024;
const ROWS_PER_YIELD = 1000;
const END_OF_FILE_MARK = '\u001A';
const MARKDOWN_FENCE = /^```\w*$/;

const readOptions = gridOptions.extend({
  sep: option.delimiter.optional(),
  quotechar: z
    .string()
    .regex(/^(?:[^\s\w,;|]|none)$/, 'expected a quote, or "none"')
    .optional(),
  encoding: z.string().optional(),
});

export const readDelimited: FileReader = async (path, given, { signal }) => {
  const options = parseOptions(readOptions, given);
  const { encoding, notes: guesses } = await detectEncoding(path, options.encoding);
  const sample = await sampleOf(readText(path, encoding));
  const declared = declaredDelimiter(sample);
  const chosen = options.sep ?? declared;
  const quoting = options.quotechar !== 'none' && (options.quotechar ?? '"');
  const { delimiter, notes: choices } =
    chosen === undefined ? detectDelimiter(sample, quoting, options) : { delimiter: chosen, notes: [] };
  const layout = { firstLine: declared ? 2 : 1, isFenced: sample.startsWith('```') };
  const read = (quote: Dialect['quote'], onRunOn?: (row: number) => void): Promise<TableSource> => {
    const rows = (): AsyncIterable<string[][]> =>
      readRows(readText(path, encoding), { delimiter, quote }, layout, onRunOn);
    return readGrid(
      { rows, dot: delimiter === ',' ? 'certain' : delimiter === ';' ? 'unknown' : 'likely' },
      options,
      signal,
    );
  };
  const table = await (options.quotechar ? read(quoting) : despiteStrayQuotes(read, delimiter));
  return encoded({ ...table, notes: [...guesses, ...choices, ...(table.notes ?? [])] }, signal);
};

/**
 * A quote at the start of a value makes that value run on to the next quote, over any number of rows. Many
 * writers of tabs never quote, so their files are then read again without. In other files the value may be meant.
 */
async function despiteStrayQuotes(
  read: (quote: Dialect['quote'], onRunOn?: (row: number) => void) => Promise<TableSource>,
  delimiter: string,
): Promise<TableSource> {
  const withNote = (table: TableSource, note: string): TableSource => ({
    ...table,
    notes: [note, ...(table.notes ?? [])],
  });
  let runOn: number | undefined;
  try {
    const table = await read('"', (row) => (runOn ??= row));
    if (runOn === undefined) return table;
    const note = `In row ${runOn}, a value in quotes has several lines that look like rows. If they are: `;
    if (delimiter !== '\t') return withNote(table, note + remedy('quotechar=none'));
  } catch (error) {
    if (delimiter !== '\t' || (runOn === undefined && !((error as Error).cause instanceof CsvError)))
      throw error;
  }
  const note = `The file has a stray quote, so quotes were read as part of the values. If they enclose them: `;
  return withNote(await read(false), note + remedy('quotechar="'));
}

/** Whether each line of a row that has several would fill a row by itself. */
function runsOn(row: readonly string[], delimiter: string, width: number): boolean {
  if (width < 2 || !row.some((cell) => /[\r\n]/.test(cell))) return false;
  return row
    .join(delimiter)
    .split(/[\r\n]+/)
    .every((line) => line.split(delimiter).length === width);
}

async function sampleOf(texts: AsyncIterable<string>): Promise<string> {
  let sample = '';
  for await (const text of texts) if ((sample += text).length > SAMPLE_CHARACTERS) break;
  return sample;
}

async function* readRows(
  texts: AsyncIterable<string>,
  dialect: Dialect,
  { firstLine, isFenced }: { firstLine: number; isFenced: boolean },
  onRunOn?: (row: number) => void,
): AsyncGenerator<string[][]> {
  const parser = parse({ ...parserOptions(dialect), from_line: firstLine });
  // A failure reaches the loop below through the parser.
  pipeline(Readable.from(texts), parser, () => undefined);
  let rows: string[][] = [];
  let count = 0;
  let width = 0;
  try {
    for await (const row of parser as AsyncIterable<string[]>) {
      count += 1;
      if (runsOn(row, dialect.delimiter, width)) onRunOn?.(count);
      if (row.length > 1) width = row.length;
      const isFence = row.length === 1 && MARKDOWN_FENCE.test(row[0] ?? '');
      if (row[0] !== END_OF_FILE_MARK && !(isFence && isFenced)) rows.push(row);
      if (rows.length < ROWS_PER_YIELD) continue;
      yield rows;
      rows = [];
    }
  } catch (cause) {
    if (!(cause instanceof CsvError)) throw cause;
    throw new InvalidArgumentError(
      `Cannot read the file. ${cause.message}. Check the quotes up to that line. If they enclose no values: ${remedy('quotechar=none')}`,
      { cause },
    );
  }
  yield rows;
}
