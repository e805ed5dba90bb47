import { quote } from '@ohmline/contracts';
import type { Options } from 'csv-parse';
import { parse } from 'csv-parse/sync';
import { remedy } from '../file-options.js';
import { MISSING_MARKERS } from '../text/column-profile.js';
import { isBlank, mostCommon } from '../text/header.js';
import { isNumber } from '../text/numbers.js';
import type { GridOptions } from '../text/text-grid.js';

/** In order of preference where several fit equally: a comma is the likeliest to be part of a value. */
const DELIMITERS = ['\t', ';', '|', ','];
const MAX_RECORD_BYTES = 64 * 2 ** 20;
const SAMPLE_ROWS = 200;

export interface Dialect {
  delimiter: string;
  /** False for a file in which quotes are characters like any other. */
  quote: string | false;
}

export interface DetectedDelimiter {
  delimiter: string;
  notes: string[];
}

interface Fit {
  delimiter: string;
  /** The share of the rows that it splits into one number of fields. */
  evenness: number;
  /** The share of the fields that are numbers. */
  numbers: number;
}

export function parserOptions(dialect: Dialect): Options {
  return {
    ...dialect,
    escape: dialect.quote,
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
  return /^"?sep=([^"])"?[\r\n]/i.exec(sample)?.[1];
}

/** The delimiter that splits the most rows, the header among them, into one number of fields. */
export function detectDelimiter(
  sample: string,
  quoting: Dialect['quote'],
  options: GridOptions,
): DetectedDelimiter {
  const single = asOneColumn(sample, options);
  if (single) return single;
  const dialects = DELIMITERS.map((delimiter): Dialect => ({ delimiter, quote: quoting }));
  // A stray quote must not hide that a file has tabs.
  const [best, ...others] = [{ delimiter: '\t', quote: false } as const, ...dialects]
    .flatMap((dialect) => fitOf(sample, dialect))
    .sort((a, b) => b.evenness - a.evenness || b.numbers - a.numbers);
  if (!best) return { delimiter: ',', notes: [] };
  const { delimiter } = best;
  const rival = others.find((each) => each.delimiter !== delimiter && each.evenness === best.evenness);
  if (!rival) return { delimiter, notes: [] };
  const note = `The rows were split at ${quote(delimiter)}, though ${quote(rival.delimiter)} splits them evenly too. `;
  return {
    delimiter,
    notes: [note + remedy(...[rival, best].map((each) => `sep=${each.delimiter.replace('\t', 'tab')}`))],
  };
}

/** A single column of numbers with commas in them looks like several columns under a title. */
function asOneColumn(sample: string, { skiprows, decimal }: GridOptions): DetectedDelimiter | undefined {
  const [heading = '', ...lines] = sample
    .split(/\r\n?|\n/, SAMPLE_ROWS)
    .slice(skiprows)
    .map((line) => line.trim())
    .filter(Boolean);
  const areNumbers = lines.every((line) => MISSING_MARKERS.has(line) || isNumber(line));
  if (!areNumbers || !lines.some((line) => line.includes(',')) || /[\t;|]|,(?! )/.test(heading))
    return undefined;
  if (decimal === ',') return { delimiter: ';', notes: [] };
  return heading.includes(',')
    ? {
        delimiter: ',',
        notes: [
          `The rows were split at ",". If they are one column with decimal commas: ${remedy('decimal=,')}`,
        ],
      }
    : {
        delimiter: ';',
        notes: [
          `The rows were read as one column of numbers. If their commas part columns: ${remedy('sep=,')}`,
        ],
      };
}

function fitOf(sample: string, dialect: Dialect): Fit[] {
  const rows = parse(sample, {
    ...parserOptions(dialect),
    skip_records_with_error: true,
    to: SAMPLE_ROWS,
  }).filter((row) => !isBlank(row));
  const { value: width, count } = mostCommon(rows.map((row) => row.length));
  if (width < 2) return [];
  // Quotes that a wrong delimiter failed to take off.
  const strayQuotes = rows.filter((row) => row.some((cell) => cell.includes('"'))).length;
  const cells = rows.flat();
  const evenness = (count - strayQuotes / 2) / rows.length;
  return [{ delimiter: dialect.delimiter, evenness, numbers: cells.filter(isNumber).length / cells.length }];
}
