// JSON allows numbers that JSON.parse would change without a word.

import type { JsonValue } from '@bufbuild/protobuf';
import { InvalidArgumentError } from '@ohmline/contracts';

const HUGE_NUMBER = /\de\+?\d{3}|(?<!\d)\d{200}/i;
const LONG_INTEGER = /(?<![\d.e+-])-?\d{16,20}(?![\d.e])/i;
const TEXT_OR_LONG_INTEGER = new RegExp(String.raw`"[^"\\]*(?:\\.[^"\\]*)*"|${LONG_INTEGER.source}`, 'gi');

export function parseFinite(text: string): JsonValue {
  return JSON.parse(text, HUGE_NUMBER.test(text) ? refuseInfinity : undefined) as JsonValue;
}

/** Also gives a 64-bit integer that no float can hold as `{"$int": "..."}`. */
export function parseExact(text: string): JsonValue {
  // This comes first, because the search below is quick only where every quote is closed.
  const json = parseFinite(text);
  return LONG_INTEGER.test(text)
    ? (JSON.parse(text.replace(TEXT_OR_LONG_INTEGER, tagged)) as JsonValue)
    : json;
}

function tagged(token: string): string {
  if (token.startsWith('"') || Number.isSafeInteger(Number(token))) return token;
  return BigInt(token) >= -(2n ** 63n) && BigInt(token) < 2n ** 64n ? `{"$int":"${token}"}` : token;
}

function refuseInfinity(_key: string, value: unknown): unknown {
  if (value === Infinity || value === -Infinity)
    throw new InvalidArgumentError('A number is too large. For infinity, write {"$float": "Infinity"}.');
  return value;
}
