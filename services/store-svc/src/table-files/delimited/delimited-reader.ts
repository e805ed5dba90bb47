import { InvalidArgumentError } from '@ohmline/contracts';
import { CsvError, parse } from 'csv-parse';
import { pipeline, Readable } from 'node:stream';
import { z } from 'zod';
import { option, parseOptions } from '../file-options.js';
import { encoded, type FileReader } from '../table-source.js';
import { detectEncoding, readText } from '../text/encoding.js';
import { gridOptions, readGrid } from '../text/text-grid.js';
import { declaredDelimiter, detectDelimiter, parserOptions } from './dialect.js';

const SAMPLE_CHARACTERS = 256 * 1024;
const ROWS_PER_YIELD = 1000;
const END_OF_FILE_MARK = '\u001A';
const MARKDOWN_FENCE = /^```\w*$/;

const readOptions = gridOptions.extend({
  sep: option.delimiter.optional(),
  encoding: z.string().optional(),
});

export const readDelimited: FileReader = async (path, given, { signal }) => {
  const options = parseOptions(readOptions, given);
  const encoding = await detectEncoding(path, options.encoding);
  const sample = await sampleOf(readText(path, encoding));
  const declared = declaredDelimiter(sample);
  const delimiter = options.sep ?? declared ?? detectDelimiter(sample);
  const rows = (): AsyncIterable<string[][]> =>
    readRows(readText(path, encoding), delimiter, {
      firstLine: declared ? 2 : 1,
      isFenced: sample.startsWith('```'),
    });
  return encoded(await readGrid({ rows, isDotUsual: delimiter !== ';' }, options, signal), signal);
};

async function sampleOf(texts: AsyncIterable<string>): Promise<string> {
  let sample = '';
  for await (const text of texts) if ((sample += text).length > SAMPLE_CHARACTERS) break;
  return sample;
}

async function* readRows(
  texts: AsyncIterable<string>,
  delimiter: string,
  { firstLine, isFenced }: { firstLine: number; isFenced: boolean },
): AsyncGenerator<string[][]> {
  const parser = parse({ ...parserOptions(delimiter), from_line: firstLine });
  // A failure reaches the loop below through the parser.
  pipeline(Readable.from(texts), parser, () => undefined);
  let rows: string[][] = [];
  try {
    for await (const row of parser as AsyncIterable<string[]>) {
      const isFence = row.length === 1 && MARKDOWN_FENCE.test(row[0] ?? '');
      if (row[0] !== END_OF_FILE_MARK && !(isFence && isFenced)) rows.push(row);
      if (rows.length < ROWS_PER_YIELD) continue;
      yield rows;
      rows = [];
    }
  } catch (cause) {
    if (!(cause instanceof CsvError)) throw cause;
    throw new InvalidArgumentError(
      `Cannot read the file. ${cause.message}. Check the quotes up to that line.`,
      { cause },
    );
  }
  yield rows;
}
