import { type JsonValue, toJson } from '@bufbuild/protobuf';
import { type Value, ValueSchema } from '@bufbuild/protobuf/wkt';
import { ConnectError } from '@connectrpc/connect';

export function jsonOf(value: Value | undefined): JsonValue {
  return value ? toJson(ValueSchema, value) : null;
}

/** What JSON cannot say comes as text under a tag such as `$int`, and is shown as that text. */
export function textOf(value: JsonValue | undefined): string {
  if (value === null || value === undefined) return '';
  if (typeof value !== 'object') return String(value);
  const [[tag, content] = ['', null], other] = Object.entries(value);
  return !other && tag.startsWith('$') && typeof content === 'string' ? content : JSON.stringify(value);
}

export function countOf(count: number | bigint, noun: string): string {
  return `${count.toLocaleString('en')} ${noun}${Number(count) === 1 ? '' : 's'}`;
}

export function rounded(value: number, digits = 4): string {
  return Number.isInteger(value)
    ? String(value)
    : String(Number(value.toPrecision(Math.max(digits, Math.abs(value).toFixed().length))));
}

export function messageOf(error: unknown): string {
  const message = ConnectError.from(error).rawMessage;
  return /failed to fetch|networkerror|load failed/i.test(message)
    ? 'Ohmline is out of reach. Check that it runs, and try again.'
    : message;
}

/** Equal stretches with round edges, of which there are about `count`. */
export function binsOf(
  lowest: number,
  highest: number,
  narrowest = 0,
  count = 16,
): { start: number; width: number; labels: string[] } {
  const rough = Math.max(highest / count - lowest / count, narrowest) || 1;
  const power = 10 ** Math.floor(Math.log10(rough));
  const width = power * ([1, 2, 5].find((factor) => factor * power >= rough) ?? 10);
  const start = Math.floor(lowest / width) * width;
  const length = Math.floor((highest - start) / width) + 1;
  return {
    start,
    width,
    labels: Array.from({ length: Math.min(length, 2 * count) }, (_, n) => rounded(start + n * width, 12)),
  };
}
