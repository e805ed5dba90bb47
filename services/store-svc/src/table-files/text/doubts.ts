// What a file's author may not have meant. The file is read as it stands, and the user is told.

import { quote } from '@ohmline/contracts';
import { remedy } from '../file-options.js';
import { normalizeNumber } from './numbers.js';

const AMOUNT = /^[-+]?(?:\p{Sc} ?-?\d[\d.,' ]*|\d[\d.,' ]*(?:\p{Sc}|%| [\p{L}°/²³]{1,4}))$/u;
const TOTAL = /^(?:grand |sub)?(?:total|totals|totale|totaal|sum|summe|gesamt)\s*:?$/i;
const DATE_HEADING = /(?:^|[^a-z])(?:date|day|datum)(?:$|[^a-z])/i;
/** The years 1954 to 2119, as spreadsheets count days. */
const SERIAL_DAY = /^[2-7]\d{4}$/;

export function doubtAboutLastRow(row: readonly string[]): string[] {
  const label = row.find((cell) => cell !== '') ?? '';
  return TOTAL.test(label)
    ? [`The last row, ${quote(label)}, was read as data. If it is a total: ${remedy('skipfooter=1')}`]
    : [];
}

/**
 * @param sample The column's first values.
 * @param misfit The first of all its values that is no number.
 */
export function doubtAboutText(name: string, sample: readonly string[], misfit = ''): string[] {
  const isAmount = (text: string): boolean =>
    AMOUNT.test(text) || (normalizeNumber(text, '.') ?? normalizeNumber(text, ',')) !== undefined;
  const isIdentifier = /^[+\d][\d -]*$/.test(misfit);
  if (!misfit || isIdentifier || sample.filter(isAmount).length <= sample.length / 2) return [];
  const isUnit = misfit === sample[0] && !/\d/.test(misfit);
  const advice = isUnit
    ? `If that row holds units: ${remedy('subheader=1')}`
    : 'Correct such values, or name them in the option na_values.';
  return [`The column ${quote(name)} stays text, because ${quote(misfit)} is no number. ${advice}`];
}

export function doubtAboutIntegers(name: string, sample: readonly string[]): string[] {
  return DATE_HEADING.test(name) && sample.length > 0 && sample.every((text) => SERIAL_DAY.test(text))
    ? [
        `The column ${quote(name)} was read as numbers. If they are a spreadsheet's dates: ` +
          remedy(`serial_dates=${name}`),
      ]
    : [];
}

export function doubtAboutQuoted(name: string, sample: readonly unknown[]): string[] {
  const values = sample.filter((value) => value !== null);
  const isNumber = (value: unknown): boolean =>
    typeof value === 'string' && normalizeNumber(value, '.') === value;
  return values.length > 0 && values.every(isNumber)
    ? [
        `The column ${quote(name)} stays text, because its numbers are in quotes. Remove those to get numbers.`,
      ]
    : [];
}
