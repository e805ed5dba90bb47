import { formatEventSource, parseEventSource } from './event-source.js';

it.each([
  ['data/sales', 'data/sales'],
  ['datasets/sales@latest', 'data/sales'],
  ['models/churn@production', 'models/churn@production'],
  ['drift/datasets/a/b', 'drift/data/a/b'],
  ['jobs/report', 'jobs/report.ipynb'],
])('%s is the source %s', (given, text) => {
  expect(formatEventSource(parseEventSource(given))).toBe(text);
});

it.each([
  ['sales', 'Write data/sales'],
  ['tables/sales', 'names no store'],
  ['data/sales*', 'reserved character'],
  ['data/sales@0123456789abcdef', 'version id'],
  ['data/sales@a^', 'not a valid tag'],
  ['data/_results/x', 'temporary result'],
  ['drift/models/churn@production', 'whole dataset or model'],
  ['drift/scripts/a', 'whole dataset or model'],
])('%s is refused', (given, remedy) => {
  expect(() => parseEventSource(given)).toThrow(remedy);
});
