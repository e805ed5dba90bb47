// Plain JSON has one kind of number, and can spell a time only as text. A feature's type says what a cell means.

import type { JsonValue } from '@bufbuild/protobuf';
import {
  CalendarDate,
  Decimal,
  decodeValue,
  Duration,
  encodeValue,
  Timestamp,
  WholeFloat,
} from '@ohmline/contracts';
import type { Feature } from '@ohmline/metadata';

/** Undefined for a value that stays as it is. If it is of the wrong family, the check of the signature then says so. */
type Reading = (value: unknown) => unknown;

const READINGS: Partial<Record<string, Reading>> = {
  int64: asInteger,
  uint64: asInteger,
  float64: (value) => (isNumber(value) ? WholeFloat.of(toNumber(value)) : undefined),
  decimal: asDecimal,
  date: asDate,
  timestamp: asTimestamp,
  duration: (value) => (typeof value === 'string' ? Duration.fromText(value) : undefined),
};

/** The cell as a value of the feature's type, in tagged JSON. */
export function cellAs({ type }: Feature, cell: JsonValue): JsonValue {
  if (type === 'json' || type === 'null') return cell;
  const value = decodeValue(cell);
  if (Number.isNaN(value) && type !== 'float64') return null;
  const read = READINGS[type]?.(value);
  return read === undefined ? cell : encodeValue(read);
}

function isNumber(value: unknown): value is number | bigint | boolean | Decimal {
  return ['number', 'bigint', 'boolean'].includes(typeof value) || value instanceof Decimal;
}

function toNumber(value: number | bigint | boolean | Decimal): number {
  return Number(value instanceof Decimal ? value.digits : value);
}

function asInteger(value: unknown): number | bigint | undefined {
  if (typeof value === 'boolean') return Number(value);
  if (!(value instanceof Decimal)) return undefined;
  return /^-?\d+$/.test(value.digits) ? BigInt(value.digits) : toNumber(value);
}

function asDecimal(value: unknown): Decimal | undefined {
  if (typeof value === 'string')
    return /^-?\d+(?:\.\d+)?(?:e[+-]?\d+)?$/i.test(value) ? new Decimal(value) : undefined;
  if (typeof value === 'boolean') return new Decimal(String(Number(value)));
  return typeof value === 'number' || typeof value === 'bigint' ? new Decimal(String(value)) : undefined;
}

/** Of a time in text it takes the day that is written there. */
function asDate(value: unknown): CalendarDate | undefined {
  return typeof value === 'string' && Timestamp.fromText(value)
    ? CalendarDate.fromText(value.slice(0, 10))
    : undefined;
}

function asTimestamp(value: unknown): Timestamp | undefined {
  const text = value instanceof CalendarDate ? value.toText() : value;
  return typeof text === 'string' ? Timestamp.fromText(text) : undefined;
}
