import { CalendarDate } from '@ohmline/contracts';
import { readCells, toArrayBuffer, toBatch, toRows } from '@ohmline/frames';
import { mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { readDelimited } from './delimited-reader.js';

const CLEAN = 'id,city,price,day\n007,Zürich,1234.5,2025-04-03\n010,"Köln, DE",0.25,2025-04-30\n';
const ROWS = [
  { id: '007', city: 'Zürich', price: 1234.5, day: CalendarDate.fromText('2025-04-03') },
  { id: '010', city: 'Köln, DE', price: 0.25, day: CalendarDate.fromText('2025-04-30') },
];

const folder = mkdtempSync(join(tmpdir(), 'ohmline-csv-'));
afterAll(() => rmSync(folder, { recursive: true }));

async function imported(content, options = {}) {
  const path = join(folder, 'in.csv');
  writeFileSync(path, content);
  const asText = Object.fromEntries(Object.entries(options).map(([name, value]) => [name, String(value)]));
  const { columns, segments } = await readDelimited(path, asText, { signal: new AbortController().signal });
  const fields = columns.map((column, position) => ({ ...column, name: `c${position}` }));
  const parts = [];
  for await (const segment of segments)
    for await (const cells of readCells(columns, { rows: Infinity, fields }, toArrayBuffer(segment)))
      parts.push(toRows(columns, toBatch(columns, cells)));
  return parts.flat();
}

it.each([
  ['clean', CLEAN],
  ['with a byte-order mark', `\uFEFF${CLEAN}`],
  ['in UTF-16', Buffer.from(`\uFEFF${CLEAN}`, 'utf16le')],
  ['in Windows-1252', Buffer.from(CLEAN, 'latin1')],
  ['with CRLF and empty rows', CLEAN.replaceAll('\n', '\r\n\r\n,,,\r\n')],
  ['under a title', `Prices, spring\n\n${CLEAN}`],
  [
    'as a German spreadsheet saves it',
    'id;city;price;day\n007;Zürich;1.234,5;03.04.2025\n010;Köln, DE;0,25;30.04.2025\n',
  ],
  [
    'as an American spreadsheet saves it',
    'id,city,price,day\n007,Zürich,"1,234.50",4/3/2025\n010,"Köln, DE",0.25,4/30/2025\n',
  ],
])('gives the same table %s', async (_form, content) => {
  expect(await imported(content)).toEqual(ROWS);
});

it.each([
  ['dates', 'day\n03/04/2025\n', 'dayfirst=true', { dayfirst: true }, CalendarDate.fromText('2025-04-03')],
  ['numbers', 'day;x\n1.234;a\n', 'decimal=,', { decimal: ',' }, 1234],
])('with ambiguous %s names the option that settles it', async (_what, content, hint, options, value) => {
  await expect(imported(content)).rejects.toThrow(hint);
  expect((await imported(content, options))[0].day).toEqual(value);
});

it.each([
  ['', {}, 'has no rows'],
  ['a,b\n1,2\n3,4\n5,6,7\n', {}, 'Row 4 has 3 fields'],
  ['a,b\n"1,2\n', {}, 'Check the quotes'],
  ['a\n1\n', { colour: 'red' }, 'no option "colour"'],
])('%j is refused with its cause', async (content, options, message) => {
  await expect(imported(content, options)).rejects.toThrow(message);
});
