// A sheet stores dates, times and codes as numbers. Only a cell's format says which of them it is.

import type { DecimalMark } from '../text/numbers.js';

const MILLIS_PER_DAY = 86_400_000;
/** Beyond the year 9999, a sheet shows no date. */
const MAX_SERIAL = 2_958_466;
/** No one times a lap of years, so a larger number with a clock's format is a date that is not shown. */
const MAX_CLOCK_DAYS = 1000;

export type Speller = (text: string) => string;

/** @param decimal The mark of the numbers that the sheet holds as text, which all others are then spelled with too. */
export function spellerOf(format: string, countsFrom1904: boolean, decimal: DecimalMark): Speller {
  const spell = specialSpeller(format, countsFrom1904);
  return (text) => spell?.(Number(text)) ?? shortest(text).replace('.', decimal);
}

/** Excel writes 17 digits, so 4.1 is stored as 4.0999999999999996. */
function shortest(text: string): string {
  const value = Number(text);
  if (/^-?\d+(?:\.0)?$/.test(text) || !Number.isFinite(value)) return text;
  return Math.abs(value) > Number.MAX_SAFE_INTEGER ? value.toExponential() : String(value);
}

/** Undefined where the format changes nothing about what the number means. */
function specialSpeller(
  format: string,
  countsFrom1904: boolean,
): ((value: number) => string | undefined) | undefined {
  if (/^00+$/.test(format))
    return (value) =>
      Number.isSafeInteger(value) && value >= 0 ? String(value).padStart(format.length, '0') : undefined;
  // What is left without literal text, colours, conditions and words are the letters that stand for parts of a time.
  const [letters = ''] = format
    .replace(/"[^"]*"|[\\_*].|\[(?!(?:h+|m+|s+)\])[^\]]*\]|general|am\/pm|a\/p/gi, '')
    .toLowerCase()
    .split(';');
  if (!/[ymdhs]/.test(letters) || /[#?]|(?<![.,]0*)0/.test(letters)) return undefined;
  const isElapsed = letters.includes('[');
  const hasClock = isElapsed || /[hs]/.test(letters);
  const hasDay = !isElapsed && (!hasClock || /[yd]|mmm/.test(letters));
  return (serial) => {
    if (!(Math.abs(serial) < MAX_SERIAL)) return undefined;
    if (isElapsed || (!hasDay && serial < MAX_CLOCK_DAYS))
      return clockText(Math.round(serial * MILLIS_PER_DAY));
    // Counting from 1900, a spreadsheet takes that year for a leap year.
    const days = serial - (countsFrom1904 ? 24_107 : serial < 60 && serial >= 1 ? 25_568 : 25_569);
    const text = new Date(Math.round(days * MILLIS_PER_DAY)).toISOString().replace(/(?:\.000)?Z$/, '');
    return hasClock || !Number.isInteger(serial) ? text : text.slice(0, -9);
  };
}

function clockText(millis: number): string {
  if (millis < 0) return `-${clockText(-millis)}`;
  const hours = String(Math.floor(millis / 3_600_000)).padStart(2, '0');
  return (
    hours +
    new Date(millis)
      .toISOString()
      .slice(13)
      .replace(/(?:\.000)?Z$/, '')
  );
}
