import { isInShare } from './sides.js';

const KEYS = Array.from({ length: 10_000 }, (_, number) => `kunde ${number} ä`);
const shareOf = (percent, candidate, keys = KEYS) => keys.map((key) => isInShare(percent, candidate, key));
const count = (sides) => sides.filter(Boolean).length;

it.each([0.5, 10, 50, 100])('gives %s percent of the keys to the candidate', (percent) => {
  expect(Math.abs(count(shareOf(percent, 'v2')) / 100 - percent)).toBeLessThan(1);
});

it('chooses other keys for another candidate', () => {
  const one = shareOf(10, 'v2');
  const other = shareOf(10, 'v3');

  expect(count(one.map((isIn, place) => isIn && other[place]))).toBeLessThan(150);
});

it('places a key alike whether it came in a header or in a message', () => {
  const asHeaders = KEYS.map((key) => Buffer.from(key).toString('latin1'));

  expect(shareOf(50, 'v2', asHeaders)).toEqual(shareOf(50, 'v2'));
});
