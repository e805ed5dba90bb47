import { Decimal } from '@ohmline/contracts';
import { compare, pool, sampleOf, samplePositions } from './index.js';

function seeded(seed) {
  let state = seed;
  return () => (state = (Math.imul(state, 1664525) + 1013904223) >>> 0) / 2 ** 32;
}

const random = seeded(1);
const normal = () => Math.sqrt(-2 * Math.log(1 - random())) * Math.cos(2 * Math.PI * random());
const MAKERS = [
  normal,
  () => Math.floor(random() * 4),
  () => `c${Math.floor(random() ** 3 * 40)}`,
  () => (random() < 0.03 ? null : random()),
];

function table(rows, makers) {
  return sampleOf(
    Array.from({ length: rows }, () =>
      Object.fromEntries(makers.map((make, column) => [`x${column}`, make()])),
    ),
  );
}

const drifted = (a, b) =>
  compare(a, b)
    .filter(({ drift }) => drift)
    .map(({ column, statistic }) => `${column} ${statistic}`);

it.each([
  ['a pure shift', 0, () => normal() + 0.3, 'x0 ks'],
  ['another mix of categories', 2, () => `c${Math.floor(random() ** 2 * 40)}`, 'x2 chisquare'],
  ['a new category', 2, () => (random() < 0.1 ? 'new' : MAKERS[2]()), 'x2 chisquare'],
  ['more missing values', 3, () => (random() < 0.12 ? null : random()), 'x3 missing'],
  ['text in place of numbers', 1, () => 'n/a', 'x1 chisquare'],
])('finds %s', (_change, column, make, expected) => {
  expect(drifted(table(1000, MAKERS), table(1000, MAKERS.with(column, make)))).toEqual([expected]);
});

it('counts a decimal that is not finite as missing', () => {
  const [column] = sampleOf(['1.5', 'NaN', '-Infinity'].map((digits) => ({ price: new Decimal(digits) })));
  expect(column.values).toEqual([1.5, null, null]);
});

it('finds a column that is gone', () => {
  expect(drifted(table(100, [normal, normal]), table(100, [normal]))).toEqual(['x1 missing']);
});

it.each([
  [1, 300, 300, 600],
  [4, 400, 40, 400],
  [60, 150, 150, 120],
])('keeps false alarms within 5%% for %i columns of %i and %i rows', (width, first, second, trials) => {
  const makers = Array.from({ length: width }, (_, column) => MAKERS[column % MAKERS.length]);
  const alarms = Array.from({ length: trials }, () =>
    drifted(table(first, makers), table(second, makers)),
  ).filter((found) => found.length > 0);
  expect(alarms.length / trials).toBeLessThanOrEqual(0.05);
});

it('samples each position equally often', () => {
  const counts = Array(10).fill(0);
  for (let trial = 0; trial < 5000; trial += 1)
    for (const position of samplePositions(10, 3, random)) counts[position] += 1;
  expect(counts.map((count) => count / 5000)).toEqual(Array(10).fill(expect.closeTo(0.3, 1)));
});

it('pools samples by the rows that they stand for', () => {
  const part = (value, rows) => sampleOf(Array(10_000).fill({ x: value }), { rows });
  const [{ values, rows }] = pool([part(0, 30_000), part(1, 10_000)], random);
  expect([rows, values.length, values.filter(Boolean).length]).toEqual([40_000, 10_000, 2500]);
});
