import { create } from '@bufbuild/protobuf';
import { ColumnSchema } from '@ohmline/contracts';
import { widen } from './widening.js';

const table = (type, magnitude = 0) => ({
  columns: [create(ColumnSchema, { name: 'v', type })],
  magnitudes: [magnitude],
});

it.each([
  ['int32[]', 1, 'int64[]', 'int64[]'],
  ['int32[]', 2 ** 24, 'float32[]', 'float32[]'],
  ['int32[]', 2 ** 24 + 1, 'float32[]', 'float64[]'],
  ['float32[]', 0, 'float64[]', 'float64[]'],
  ['int64[]', 2 ** 53, 'float64[]', 'json'],
  ['float32[]', 0, 'json', 'json'],
])('widens %s of up to %d and %s to %s, whichever comes first', (one, magnitude, other, expected) => {
  const first = table(one, magnitude);
  const second = table(other);
  expect([widen(first, second), widen(second, first)].map(({ columns }) => columns[0].type)).toEqual([
    expected,
    expected,
  ]);
});

it('refuses numbers in a column of lists', () => {
  expect(() => widen(table('float32[]'), table('float64'))).toThrow('Nothing was appended');
});
