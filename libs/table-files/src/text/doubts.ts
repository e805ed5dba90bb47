// What a file's author may not have meant by a column. The file is read as it stands, and the user is told.

import { type Column, quote } from '@ohmline/contracts';
import { remedy } from '../file-options.js';
import type { ColumnProfile } from './column-profile.js';
import { isNumber, normalizeNumber } from './numbers.js';

const AMOUNT = /^[-+]?(?:\p{Sc} ?-?\d[\d.,' ]*|\d[\d.,' ]*(?:\p{Sc}|%| [\p{L}°/²³]{1,4}))$/u;
const DATE_HEADING = /(?:^|[^a-z])(?:date|day|datum)(?:$|[^a-z])/i;
/** The years 1954 to 2119, as spreadsheets count days. */
const SERIAL_DAY = /^[2-7]\d{4}$/;
/** Such as the article 100.200.300, the telephone 555 123 456 and the well 12E3. */
const IDENTIFIERS = [/^\d{3}(?:[. ]\d{3}){2,}$/, /^\d+(?:e\d+)?$/i];
const TWO_DIGIT_YEAR = /^(?![^:]*\d{4})/;

/** @param sample The column's first values. */
export function doubtsAboutColumn(
  { name, type }: Column,
  profile: ColumnProfile,
  sample: readonly string[],
): string[] {
  const { numbers, times, isBoolean, isMeantAsText, stored } = profile;
  if (type === 'string' && isMeantAsText) {
    const reason = stored.text === undefined ? 'it has IP addresses' : 'its cells have the format Text';
    const hasOtherType = isBoolean || [...numbers.both, ...times.both].some(({ viable }) => viable);
    return hasOtherType
      ? [`The column ${quote(name)} stays text, because ${reason}. To convert it: ${remedy(`parse=${name}`)}`]
      : [];
  }
  if (type === 'string') {
    const misfits = numbers.both.map(({ misfit }) => misfit);
    return doubtAboutText(name, sample, misfits.find((text = '') => !/^[\d.,-]+$/.test(text)) ?? misfits[0]);
  }
  const reason =
    stored.string === undefined
      ? whyText(type, sample)
      : `its cells hold text such as ${quote(stored.string)}`;
  const converted =
    reason &&
    `The column ${quote(name)} was read as ${type}, though ${reason}. ${remedy(`text=${name}`, `parse=${name}`)}`;
  return converted ? [converted] : type === 'int64' ? doubtAboutIntegers(name, sample) : [];
}

export function doubtAboutRounded(name: string, value: string | undefined): string[] {
  return value === undefined
    ? []
    : [
        `In the column ${quote(name)}, ${quote(value)} has more digits than a float holds. To keep them: ${remedy(`text=${name}`)}`,
      ];
}

/** What speaks for a column of numbers or times being text. */
function whyText(type: string, sample: readonly string[]): string | undefined {
  if (type === 'date' || type === 'timestamp') {
    const short = sample.find((text) => /\d/.test(text) && TWO_DIGIT_YEAR.test(text));
    return short && `${quote(short)} has no century, and was put between 1969 and 2068`;
  }
  const odd = sample.find((text) => /^\d.*[^\d]/.test(text));
  if (odd && IDENTIFIERS.some((pattern) => sample.every((text) => pattern.test(text))))
    return `${quote(odd)} may be an identifier`;
  const versions = new Set(sample.filter((text) => /^\d+\.\d+$/.test(text)));
  const twin = [...versions].find((text) => /\.\d*[1-9]0$/.test(text) && versions.has(text.slice(0, -1)));
  return twin && `it has both ${quote(twin.slice(0, -1))} and ${quote(twin)}`;
}

/**
 * @param sample The column's first values.
 * @param misfit The first of all its values that is no number.
 */
function doubtAboutText(name: string, sample: readonly string[], misfit = ''): string[] {
  const isAmount = (text: string): boolean => AMOUNT.test(text) || isNumber(text);
  const isIdentifier = /^[+\d][\d -]*$/.test(misfit);
  if (!misfit || isIdentifier || sample.filter(isAmount).length <= sample.length / 2) return [];
  const isUnit = misfit === sample[0] && !/\d/.test(misfit);
  const advice = isUnit
    ? `If that row holds units: ${remedy('subheader=1')}`
    : 'Correct such values, or name them in the option na_values.';
  return [`The column ${quote(name)} stays text, because ${quote(misfit)} is no number. ${advice}`];
}

function doubtAboutIntegers(name: string, sample: readonly string[]): string[] {
  return DATE_HEADING.test(name) && sample.length > 0 && sample.every((text) => SERIAL_DAY.test(text))
    ? [
        `The column ${quote(name)} was read as numbers. If they are a spreadsheet's dates: ` +
          remedy(`serial_dates=${name}`),
      ]
    : [];
}

export function doubtAboutQuoted(name: string, sample: readonly unknown[]): string[] {
  const values = sample.filter((value) => value !== null);
  const isPlainNumber = (value: unknown): boolean =>
    typeof value === 'string' && normalizeNumber(value, '.') === value;
  return values.length > 0 && values.every(isPlainNumber)
    ? [
        `The column ${quote(name)} stays text, because its numbers are in quotes. Remove those to get numbers.`,
      ]
    : [];
}
