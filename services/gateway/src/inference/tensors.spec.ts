import { fromRaw } from './tensors.js';

it.each([
  [0x3c00, 1],
  [0xc100, -2.5],
  [0x7bff, 65_504],
  [0x0001, 2 ** -24],
  [0x8000, -0],
  [0xfc00, -Infinity],
  [0x7e00, NaN],
])('reads the FP16 bits %d as %d', (bits, value) => {
  expect(fromRaw('FP16', Uint8Array.of(bits & 0xff, bits >> 8))).toEqual([value]);
});
