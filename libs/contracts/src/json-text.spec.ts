import {
  decodeValue,
  encodeValue,
  keysInOrder,
  parseJson,
  parseTaggedJson,
  parseVerbatim,
  parseWithBigints,
  stringifyJson,
  stringifyTaggedJson,
  toPlainJson,
  withOrderTags,
} from './index.js';

const YEARS = '{"shop":"north","2025":[{"10":1,"9":2}],"2024":null}';

it.each([
  YEARS,
  '[9007199254740993,-123456789012345678901234567890,2.0,-0.0,1e+16,0.5]',
  String.raw`{"1":"\"2\": 9007199254740993 \\","0":"2.0","__proto__":{"3":1,"a":2}}`,
])('passes %s on as it is', (text) => {
  expect(stringifyJson(parseVerbatim(text))).toBe(text);
});

it('gives only a long integer as a bigint', () => {
  expect(parseWithBigints('[9007199254740993, 9007199254740991, 1e20, 2.0, "9007199254740993"]')).toEqual([
    9007199254740993n,
    9007199254740991,
    1e20,
    2,
    '9007199254740993',
  ]);
});

describe('keys that look like integers', () => {
  it('keep their order through a message, a cell and plain JSON', () => {
    const inMessage = JSON.parse(JSON.stringify(withOrderTags(parseJson(YEARS))));
    expect(encodeValue(parseTaggedJson(YEARS))).toEqual(inMessage);
    expect([stringifyTaggedJson(inMessage), toPlainJson(decodeValue(inMessage))]).toEqual([YEARS, YEARS]);
  });

  it('need no tag in ascending order', () => {
    expect(encodeValue(parseTaggedJson('{"1":1,"2":2,"a":3}'))).toEqual({ 1: 1, 2: 2, a: 3 });
  });

  it('come before a key that is added', () => {
    expect(keysInOrder(Object.assign(parseJson(YEARS), { 1: true }))).toEqual(['shop', '2025', '2024', '1']);
  });
});
