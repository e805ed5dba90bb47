import { Prefetch } from './prefetch.js';

function after(count, taskMs, reportMs) {
  const prefetch = new Prefetch(2);
  for (let task = 0; task < count; task++) {
    prefetch.noteTask(taskMs);
    prefetch.noteReport(reportMs);
  }
  return prefetch;
}

it.each([
  ['a few quick tasks', 10, 1, 5, 0],
  ['tasks that are slower than their reports', 100, 6, 5, 0],
  ['tasks that are quicker', 100, 1, 5.2, 20],
  ['long tasks whose reports are held up by an outage', 100, 200, 10_000, 0],
])('after %s, two slots fetch the right number ahead', (_, count, taskMs, reportMs, expected) => {
  expect(after(count, taskMs, reportMs).count).toBe(expected);
});

it('one slow task among quick ones ends it', () => {
  const prefetch = after(100, 1, 5);
  prefetch.noteTask(200);
  expect(prefetch.count).toBe(0);
});
