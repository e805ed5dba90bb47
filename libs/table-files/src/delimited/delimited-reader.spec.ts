import { CalendarDate } from '@ohmline/contracts';
import iconv from 'iconv-lite';
import { read } from '../../test/reading.js';

const CLEAN = 'id,city,price,day\n007,Zürich,1234.5,2025-04-03\n010,"Köln, DE",0.25,2025-04-30\n';
const ROWS = [
  { id: '007', city: 'Zürich', price: 1234.5, day: CalendarDate.fromText('2025-04-03') },
  { id: '010', city: 'Köln, DE', price: 0.25, day: CalendarDate.fromText('2025-04-30') },
];

const imported = async (content, options?) => (await read(content, 'csv', options)).rows;
const byColumn = ({ columns, rows }) =>
  Object.fromEntries(columns.map(({ name }) => [name, rows.map((row) => row[name])]));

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

const STRAY = 'id\ttitle\n1\t"Night Owls\n2\tPlain\n3\tThe 12"\n';
const TITLES = { id: [1, 2, 3], title: ['"Night Owls', 'Plain', 'The 12"'] };

it.each([
  [
    'IP addresses',
    'at\n192.168.178.101\n',
    { at: ['192.168.178.101'] },
    { parse: 'at' },
    { at: [192168178101] },
  ],
  ['an article number', 'id\n100.200.300\n', { id: [100200300] }, { text: 'id' }, { id: ['100.200.300'] }],
  ['a well', 'id\n12E3\n7\n', { id: [12000, 7] }, { text: 'id' }, { id: ['12E3', '7'] }],
  ['versions', 'v\n1.1\n1.10\n', { v: [1.1, 1.1] }, { text: 'v' }, { v: ['1.1', '1.10'] }],
  [
    'long fractions',
    'x\n1234567890123456.78\n',
    { x: [1234567890123456.8] },
    { text: 'x' },
    { x: ['1234567890123456.78'] },
  ],
  [
    'a short year',
    'on\n12/31/55\n',
    { on: [CalendarDate.fromText('2055-12-31')] },
    { text: 'on' },
    { on: ['12/31/55'] },
  ],
  [
    'a dot between tabs',
    'a\tx\nb\t1.234\n',
    { a: ['b'], x: [1.234] },
    { decimal: ',' },
    { a: ['b'], x: [1234] },
  ],
  [
    'decimal commas alone',
    'price\n1,5\n2\n',
    { price: [1.5, 2] },
    { sep: ',', skiprows: 1, header: false },
    { column_1: [1, 2], column_2: [5, null] },
  ],
  [
    'a comma in the only heading',
    'price, EUR\n1,5\n',
    { price: [1], EUR: [5] },
    { decimal: ',' },
    { 'price, EUR': [1.5] },
  ],
  [
    'commas in headings',
    'Länge, cm;Breite, cm\n1,5;2,5\n',
    { 'Länge, cm': [1.5], 'Breite, cm': [2.5] },
    { sep: ';' },
    { 'Länge, cm': [1.5], 'Breite, cm': [2.5] },
  ],
  [
    'a header or a title',
    'name\nDoe, J\nRoe, K\n',
    { Doe: ['Roe'], J: ['K'] },
    { skiprows: 0, sep: ';' },
    { name: ['Doe, J', 'Roe, K'] },
  ],
  [
    'no header',
    '3.5,a\n4.5,b\n',
    { 3.5: [4.5], a: ['b'] },
    { header: false },
    { column_1: [3.5, 4.5], column_2: ['a', 'b'] },
  ],
  [
    'stray quotes between tabs',
    STRAY,
    TITLES,
    { quotechar: '"' },
    { id: [1], title: ['Night Owls\n2\tPlain\n3\tThe 12'] },
  ],
  [
    'stray quotes between commas',
    STRAY.replaceAll('\t', ','),
    { id: [1], title: ['Night Owls\n2,Plain\n3,The 12'] },
    { quotechar: 'none' },
    TITLES,
  ],
])(
  'reports its guess about %s, with the option that settles it',
  async (_what, content, guessed, options, settled) => {
    const first = await read(content, 'csv');
    const second = await read(content, 'csv', options);

    const [name, value] = Object.entries(options)[0];
    expect([byColumn(first), first.notes]).toEqual([guessed, [expect.stringContaining(`${name}=${value}`)]]);
    expect([byColumn(second), second.notes]).toEqual([settled, []]);
  },
);

it.each([
  [
    'a quote that is never closed',
    'id\ttitle\n1\t"Night\n2\tDay\n',
    { id: [1, 2], title: ['"Night', 'Day'] },
    1,
  ],
  ['a value of several lines', 'id\ttitle\n1\t"Night\nOwls"\n', { id: [1], title: ['Night\nOwls'] }, 0],
  ['years as headings', 'shop,2025,2024\na,1,2\n', { shop: ['a'], 2025: [1], 2024: [2] }, 0],
  [
    'floats with all their digits',
    'x\n0.30000000000000004\n0.1000000000000000056\n',
    { x: [0.1 + 0.2, 0.1] },
    0,
  ],
  ['a number too small for a float', 'x\n1e-400\n', { x: ['1e-400'] }, 0],
  ['gaps in a single column', 'x\n1\n\n3\n', { x: [1, 3] }, 1],
])('reads %s', async (_what, content, expected, notes) => {
  const table = await read(content, 'tsv');
  expect([byColumn(table), table.notes.length]).toEqual([expected, notes]);
});

it.each([
  ['windows-1252', ['Orléans', 'Sète']],
  ['windows-1252', ['Tromsø', 'Ærø', 'Århus']],
  ['windows-1252', ['m³h', '20°C', '€3']],
  ['windows-1250', ['Plzeň', 'Přerov']],
  ['windows-1250', ['Łódź', 'Gdańsk']],
  ['windows-1254', ['İstanbul', 'Muğla', 'Eskişehir']],
  ['windows-1251', ['Москва', 'Казань']],
  ['cp932', ['東京', 'おおさか']],
])('finds the encoding %s of %j, far down in a file, and says so', async (encoding, words) => {
  const content = `word;n\n${'plain;1\n'.repeat(10_000)}${words.map((word) => `${word};2\n`).join('')}`;
  const { rows, notes } = await read(iconv.encode(content, encoding), 'csv');
  expect(rows.slice(10_000).map(({ word }) => word)).toEqual(words);
  expect(notes).toEqual([expect.stringMatching(`read as ${encoding}.*encoding=`)]);
});

it('refuses a file that is partly UTF-8', async () => {
  const content = Buffer.concat([Buffer.from('city\nZürich\nMünchen\n'), Buffer.from('Köln\n', 'latin1')]);
  await expect(imported(content)).rejects.toThrow('no single encoding');
});
