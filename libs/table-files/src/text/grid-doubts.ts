// What a file's author may not have meant by its rows. The file is read as it stands, and the user is told.

import { quote, quoteAll } from '@ohmline/contracts';
import { remedy } from '../file-options.js';
import type { TypedColumn } from './column-typing.js';
import { parseTime } from './dates.js';
import { doubtsAboutColumn } from './doubts.js';
import { isNumber } from './numbers.js';

const TOTAL = /^(?:grand |sub)?(?:total|totals|totale|totaal|sum|summe|gesamt)\s*:?$/i;

interface Layout {
  /** The rows above the header. */
  above: string[][];
  header: string[];
  firstRows: string[][];
  lastRow: string[];
}

/** An option that is set has settled its question. */
interface Settled {
  skiprows?: number;
  header?: boolean;
  text: string[];
  parse: string[];
}

/** @param missing The texts that stand for a missing value. */
export function doubtsAboutGrid(
  { above, header, firstRows, lastRow }: Layout,
  columns: readonly TypedColumn[],
  settled: Settled,
  missing: ReadonlySet<string>,
): string[] {
  const notText = columns.filter(({ column }) => !['string', 'null'].includes(column.type));
  const beside = columns.filter(({ position }) => position >= header.length && settled.header !== false);
  const open = columns.filter(({ name }) => !settled.text.includes(name) && !settled.parse.includes(name));
  const valuesAt = (position: number): string[] =>
    firstRows.map((row) => row[position] ?? '').filter((text) => !missing.has(text));
  return [
    ...(settled.skiprows === undefined ? doubtAboutTitle(above) : []),
    ...(settled.header === undefined
      ? doubtAboutHeader(notText.map(({ position }) => header[position] ?? ''))
      : []),
    ...doubtAboutCellsBeside(beside.map(({ name }) => name)),
    ...(columns.length === 1 ? doubtAboutGaps(firstRows) : []),
    ...open.flatMap(({ column, profile, position, notes = [] }) => [
      ...notes,
      ...doubtsAboutColumn(column, profile, valuesAt(position)),
    ]),
    ...doubtAboutLastRow(lastRow),
  ];
}

function doubtAboutCellsBeside(names: readonly string[]): string[] {
  return names.length > 0
    ? [`Cells beside the table were read as ${quoteAll(names)}. Clear them, or give them a heading.`]
    : [];
}

function doubtAboutTitle(above: readonly (readonly string[])[]): string[] {
  const last = above.findLastIndex((row) => row.some(Boolean));
  if (last < 0) return [];
  const title = quote(above[last]?.filter(Boolean).join(' ') ?? '');
  return [
    `The row ${title} was left out as a title, and row ${above.length + 1} is the header. ` +
      remedy(`skiprows=${above.length}`, `skiprows=${last}`),
  ];
}

/** @param headings Of the columns that are not text. A year or a position may well name one. */
function doubtAboutHeader(headings: readonly string[]): string[] {
  const isValue = (text: string): boolean =>
    isNumber(text) || parseTime(text, true) !== undefined || parseTime(text, false) !== undefined;
  const isName = (text: string, position: number): boolean =>
    /^(?:19|20)\d\d$/.test(text) || text === String(position);
  return headings.length > 0 && headings.every(isValue) && !headings.every(isName)
    ? [
        `The first row, with ${quote(headings[0] ?? '')}, was read as the header. If it is data: ${remedy('header=false', 'header=true')}`,
      ]
    : [];
}

/** In a single column, a missing value looks like an empty row. */
function doubtAboutGaps(rows: readonly (readonly string[])[]): string[] {
  const isFilled = rows.map((row) => row.some(Boolean));
  return isFilled.slice(0, isFilled.lastIndexOf(true) + 1).includes(false)
    ? [
        'Empty rows were left out. If they are missing values, write NA there, and set the option na_values=NA.',
      ]
    : [];
}

function doubtAboutLastRow(row: readonly string[]): string[] {
  const label = row.find((cell) => cell !== '') ?? '';
  return TOTAL.test(label)
    ? [`The last row, ${quote(label)}, was read as data. If it is a total: ${remedy('skipfooter=1')}`]
    : [];
}
