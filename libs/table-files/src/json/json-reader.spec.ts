import { toPlainJson } from '@ohmline/contracts';
import { read } from '../../test/reading.js';

it.each([
  '[{"shop":"north","2025":1,"2024":{"10":"7","9":[{"__proto__":1}]}}]',
  '[{"__proto__":"kept","\\u00001":2,"1":3}]',
  '[{"id":9007199254740993,"mixed":1},{"id":1,"mixed":"\uFEFFa"}]',
])('reads %s as it is written', async (json) => {
  expect(toPlainJson((await read(json, 'json')).rows)).toBe(json);
});

const STOCK = '[{"index":"bolt","stock":4},{"index":"nut","stock":9}]';

it.each([
  ['{"stock":{"bolt":4,"nut":9}}', {}, STOCK, 1],
  ['{"stock":{"bolt":4,"nut":9}}', { orient: 'columns' }, STOCK, 0],
  ['{"bolt":{"stock":4},"nut":{"stock":9}}', { orient: 'index' }, STOCK, 0],
  ['{"columns":["stock"],"index":["bolt","nut"],"data":[[4],[9]]}', {}, STOCK, 0],
  ['{"index":{"7":"a","3":"b"}}', {}, '[{"index_2":7,"index":"a"},{"index_2":3,"index":"b"}]', 0],
  ['{"n":{"0":4,"1":9}}', {}, '[{"n":4},{"n":9}]', 0],
  ['{"0":{"n":4},"1":{"n":9}}', {}, '[{"n":4},{"n":9}]', 1],
  ['{"columns":["n","n"],"data":[[1,2]]}', {}, '[{"n":1,"n_2":2}]', 0],
  ['{"b":[1],"2":[2],"1":[3]}', {}, '[{"b":1,"2":2,"1":3}]', 0],
])('keeps the labels and columns of %s', async (json, options, expected, noteCount) => {
  const { columns, rows, notes } = await read(json, 'json', options);
  expect([toPlainJson(rows), notes]).toEqual([
    expected,
    Array(noteCount).fill(expect.stringContaining('orient=')),
  ]);
  expect(columns[0].index).toBe(expected.includes('index'));
});

it.each([
  ['[{"a":1},{"a":2}]', '[{"a":1},{"a":2}]'],
  ['[1,2]', '[{"column_1":1,"column_2":2}]'],
])('reads the JSON Lines %s as %s', async (text, rows) => {
  expect(toPlainJson((await read(text, 'jsonl')).rows)).toBe(rows);
});

it('tells a number that no float holds from infinity', async () => {
  expect((await read('[-Infinity, NaN, 0e999]', 'json')).rows.map(({ value }) => value)).toEqual([
    -Infinity,
    NaN,
    0,
  ]);
  await expect(read('[1e999]', 'json')).rejects.toThrow('no float holds 1e999');
});
