import { toPlainJson } from './plain-json.js';
import { CalendarDate, Decimal, Duration, Timestamp } from './scalars.js';
import { decodeValue, encodeValue, packValue, unpackValue } from './values.js';

it.each([
  [2n ** 64n],
  [NaN],
  [-Infinity],
  [-0],
  [new Uint8Array([0, 1, 255])],
  [new Date(-1)],
  [new Timestamp(-1n, '')],
  [new Timestamp(1_700_000_000_000_001_000n, '+05:30')],
  [new CalendarDate(-719_162)],
  [new Duration(-1n)],
  [new Decimal('0.10')],
  [{ $float: 'only a key' }],
  [{ $ne: null, 'a.b': [] }],
  [JSON.parse('{"__proto__": {"admin": true}}')],
  [new Map([[1, 'one']])],
])('%p survives the wire', (value) => {
  const back = unpackValue(packValue([value]));
  expect(back).toEqual([value]);
  expect(encodeValue(back)).toEqual(encodeValue([value]));
});

it.each([
  { $int: '1.5' },
  { $time: '2025-02-30T00:00:00Z' },
  { $date: '2025-13-01' },
  { $map: [[1]] },
  { $bytes: 5 },
])('refuses %j', (json) => {
  expect(() => decodeValue(json)).toThrow('is not a valid');
});

it.each([[new Set()], [() => 1], [new Date(NaN)], ['\ud800']])('refuses to encode %p', (value) => {
  expect(() => encodeValue({ nested: [value] })).toThrow(
    expect.objectContaining({ code: 'invalid_argument' }),
  );
});

it('writes plain JSON with every digit', () => {
  const value = { id: 2n ** 63n - 1n, gap: NaN, at: new Timestamp(1_500_000_000n, 'Asia/Tokyo') };
  expect(toPlainJson(value)).toBe('{"id":9223372036854775807,"gap":null,"at":"1970-01-01T00:00:01.500Z"}');
});
