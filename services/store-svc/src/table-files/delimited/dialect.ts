import type { Options } from 'csv-parse';
import { parse } from 'csv-parse/sync';
import { isBlank, mostCommon } from '../text/header.js';

/** In order of preference where several fit equally: a comma is the likeliest to be part of a value. */
const DELIMITERS = ['\t', ';', '|', ','];
const MAX_RECORD_BYTES = 64 * 2 ** 20;

export function parserOptions(delimiter: string): Options {
  return {
    delimiter,
    record_delimiter: ['\r\n', '\n', '\r'],
    relax_column_count: true,
    // A quote in the middle of a value, as in 5" disk, is part of it.
    relax_quotes: true,
    trim: true,
    max_record_size: MAX_RECORD_BYTES,
  };
}

/** Excel's `sep=;` on a first line of its own. */
export function declaredDelimiter(sample: string): string | undefined {
  return /^"?sep=(.)"?[\r\n]/i.exec(sample)?.[1];
}

/** The delimiter that splits the most rows, the header among them, into one number of fields. */
export function detectDelimiter(sample: string): string {
  const scores = DELIMITERS.map((delimiter) => scoreOf(sample, delimiter));
  const best = Math.max(...scores);
  return best > 0 ? (DELIMITERS[scores.indexOf(best)] ?? ',') : ',';
}

function scoreOf(sample: string, delimiter: string): number {
  const options = { ...parserOptions(delimiter), relax_quotes: true, skip_records_with_error: true, to: 200 };
  const rows = parse(sample, options).filter((row) => !isBlank(row));
  const { value: width, count } = mostCommon(rows.map((row) => row.length));
  if (width < 2) return 0;
  // Quotes that a wrong delimiter failed to take off.
  const strayQuotes = rows.filter((row) => row.some((cell) => cell.includes('"'))).length;
  return (count - strayQuotes / 2) / rows.length + Math.min(width, 50) / 1000;
}
