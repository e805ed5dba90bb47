import { InvalidArgumentError, quote, quoteAll } from '@ohmline/contracts';
import { getFormatDateInfo, isDateFormat, isValidFormat } from 'numfmt';
import { z } from 'zod';
import { parseOptions } from '../file-options.js';
import { encoded, type FileReader } from '../table-source.js';
import { gridOptions, readGrid } from '../text/text-grid.js';
import { PackageReader } from './package-reader.js';
import { readWorkbook, textCollector, type Workbook } from './workbook.js';

const MILLIS_PER_DAY = 86_400_000;
const MAX_COLUMNS = 16_384;

const readOptions = gridOptions.extend({ sheet: z.string().optional() });

/** A sheet's cells become text in one spelling, and then a table as any other text does. */
export const readXlsx: FileReader = async (path, given, { signal }) => {
  // Numbers are spelled with a dot here, whatever the sheet shows.
  const options = { ...parseOptions(readOptions, given), decimal: '.' as const };
  const workbook = await withPackage(path, readWorkbook);
  const { sheets } = workbook;
  const sheet = sheets.find(({ name, isHidden }) =>
    options.sheet === undefined ? !isHidden : name === options.sheet,
  );
  if (!sheet) {
    throw new InvalidArgumentError(
      `There is no sheet ${quote(options.sheet ?? '')}. The sheets are ${quoteAll(sheets.map(({ name }) => name))}.`,
    );
  }
  return encoded(
    await readGrid({ rows: () => rowsOf(path, sheet.part, workbook), isDotUsual: true }, options, signal),
    signal,
  );
};

async function withPackage<Result>(
  path: string,
  use: (parts: PackageReader) => Promise<Result>,
): Promise<Result> {
  const parts = await PackageReader.open(path);
  return use(parts).finally(() => parts.close());
}

async function* rowsOf(path: string, part: string, workbook: Workbook): AsyncGenerator<string[][]> {
  const spellers = workbook.formats.map((format) => numberSpeller(format, workbook.countsFrom1904));
  const rows: string[][] = [];
  let row: string[] = [];
  let count = 0;
  let cell = { column: -1, type: 'n', style: 0 };
  const collector = textCollector('c', (text) => {
    const spelled = cell.type === 'n' && text ? spellers[cell.style]?.(Number(text)) : undefined;
    const value =
      cell.type === 's'
        ? (workbook.strings[Number(text)] ?? '')
        : cell.type === 'b'
          ? String(text === '1')
          : (spelled ?? text);
    if (value === '' || cell.column >= MAX_COLUMNS) return;
    while (row.length < cell.column) row.push('');
    row[cell.column] = value;
  });
  const parts = await PackageReader.open(path);
  const steps = parts.stream(part, {
    text: collector.text,
    open(name, attribute) {
      collector.open(name, attribute);
      if (name === 'c')
        cell = {
          column: columnOf(attribute('r')) ?? cell.column + 1,
          type: attribute('t') ?? 'n',
          style: Number(attribute('s') ?? 0),
        };
      // Empty rows are not written, and skiprows counts them.
      if (name === 'row')
        for (const number = Math.min(Number(attribute('r')), 2 ** 20); count + 1 < number; count++)
          rows.push([]);
    },
    close(name) {
      collector.close(name);
      if (name !== 'row') return;
      rows.push(row);
      [row, count, cell.column] = [[], count + 1, -1];
    },
  });
  try {
    while (!(await steps.next()).done) yield rows.splice(0);
  } finally {
    await steps.return(undefined);
    parts.close();
  }
}

function columnOf(reference: string | undefined): number | undefined {
  const letters = reference?.match(/[A-Z]/g);
  return letters
    ? letters.reduce((number, letter) => number * 26 + letter.charCodeAt(0) - 64, 0) - 1
    : undefined;
}

/** Undefined where the format changes nothing about what the number means. */
function numberSpeller(
  format: string,
  countsFrom1904: boolean,
): ((value: number) => string | undefined) | undefined {
  if (/^00+$/.test(format))
    return (value) =>
      Number.isSafeInteger(value) && value >= 0 ? String(value).padStart(format.length, '0') : undefined;
  if (!isValidFormat(format) || !isDateFormat(format)) return undefined;
  const { year, month, day, hours } = getFormatDateInfo(format);
  return (serial) => {
    if (!(Math.abs(serial) < 3e6)) return undefined;
    // Counting from 1900, a spreadsheet takes that year for a leap year.
    const days = serial - (countsFrom1904 ? 24_107 : serial < 60 && serial >= 1 ? 25_568 : 25_569);
    const text = new Date(Math.round(days * MILLIS_PER_DAY)).toISOString().replace(/(?:\.000)?Z$/, '');
    if (!year && !month && !day)
      return `${String(Math.floor(serial) * 24 + Number(text.slice(11, 13))).padStart(2, '0')}${text.slice(13)}`;
    return hours || !Number.isInteger(serial) ? text : text.slice(0, 10);
  };
}
