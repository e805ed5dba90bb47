import { secondsByHour, wholeHours } from './hours.js';

const at = (text) => new Date(`2027-${text}Z`);

it('divides an attempt among the hours in which it ran', () => {
  expect(secondsByHour({ start: at('01-31T22:59:30'), end: at('02-01T00:00:15') })).toEqual([
    { hour: at('01-31T22:00'), seconds: 30 },
    { hour: at('01-31T23:00'), seconds: 3600 },
    { hour: at('02-01T00:00'), seconds: 15 },
  ]);
});

it('counts nothing for an attempt that ended before it began, by the clock of another replica', () => {
  expect(secondsByHour({ start: at('01-01T10:00:05'), end: at('01-01T10:00:04') })).toEqual([]);
});

it.each([
  ['01-05T10:30', '01-05T11:10', '01-05T10:00', '01-05T12:00'],
  [undefined, '02-01T00:00', '01-01T00:00', '02-01T00:00'],
])('takes %s to %s as %s to %s', (start, end, from, to) => {
  expect(wholeHours(start && at(start), at(end))).toEqual({ start: at(from), end: at(to) });
});

it('refuses a period that ends before it starts', () => {
  expect(() => wholeHours(at('02-01T00:00'), at('01-01T00:00'))).toThrow('not before its end');
});
