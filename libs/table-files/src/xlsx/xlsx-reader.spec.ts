import { toPlainJson } from '@ohmline/contracts';
import { number, text, workbookParts, zipOf } from '../../test/files.js';
import { read } from '../../test/reading.js';

/** The cells stand under the heading x, beside a column that keeps their rows from being empty. */
async function readColumn(cells, options?) {
  const sheet = [[text('n'), text('x')], ...cells.map((cell) => [number(1), cell])];
  const { rows, notes } = await read(await zipOf(workbookParts(sheet, ['shade'])), 'xlsx', options);
  return [JSON.parse(toPlainJson(rows.map(({ x }) => x))), notes];
}

it.each([
  ['an empty shared string', ['<c t="s"><v/></c>', '<c t="s"><v>0</v></c>'], [null, 'shade']],
  [
    'text beside its value',
    ['<c t="inlineStr"><v>mix</v><is><r><t>m</t></r><r><t>ix</t></r></is></c>'],
    ['mix'],
  ],
  ['17 digits among text', [number('4.0999999999999996'), text('b'), text('c')], ['4.1', 'b', 'c']],
  ['a large number', [number('1E+20'), number(1)], [1e20, 1]],
  ['a lap time', [number(83.5 / 86_400, 'mm:ss.00')], ['00:01:23.500']],
  ['elapsed hours', [number(1.5, '[h]:mm'), number(-0.25, '[h]:mm')], ['36:00:00', '-06:00:00']],
  ['a date', [number(45_750, 'd.m.yyyy'), number(45_750, 'mmm')], ['2025-04-03', '2025-04-03']],
  ['a date of which only the time shows', [number(45_750.5, 'h:mm AM/PM')], ['2025-04-03T12:00:00']],
  ['a unit that has the letters of a date', [number(2.5, '0.0 "days"')], [2.5]],
  ['a code', [number(1234, '00000')], ['01234']],
])('reads %s', async (_what, cells, expected) => {
  expect(await readColumn(cells)).toEqual([expected, []]);
});

it.each([
  ['@', ['1.2', '1.10'], { parse: 'x' }, [1.2, 1.1]],
  ['General', [1.2, 1.1], { text: 'x' }, ['1.2', '1.10']],
])('says what it has made of text with the format %s', async (format, guessed, options, settled) => {
  const cells = [text('1.2', format), text('1.10', format)];
  expect(await readColumn(cells)).toEqual([
    guessed,
    [expect.stringContaining(`${Object.keys(options)[0]}=x`)],
  ]);
  expect(await readColumn(cells, options)).toEqual([settled, []]);
});

it.each([
  ['a note beside the table', `${number(2)}<c r="E3" t="str"><v>reorder</v></c>`, [1, 2], 'beside the table'],
  ['a formula without a result', '<c r="B3"><f>B2+1</f><v/></c>', [1, null], 'B3 has no stored result'],
])('reports %s', async (_what, cell, expected, note) => {
  expect(await readColumn([number(1), cell])).toEqual([expected, [expect.stringContaining(note)]]);
});

it('reads text with a decimal comma beside numbers, when it is told to', async () => {
  expect(await readColumn([text('1.234,5'), number(2.5)], { decimal: ',', parse: 'x' })).toEqual([
    [1234.5, 2.5],
    [],
  ]);
});

it('says which other sheets there are', async () => {
  const parts = workbookParts([[text('x')]]);
  parts['book/main.xml'] = parts['book/main.xml'].replace('</sheets>', '<sheet name="Later"/></sheets>');
  expect((await read(await zipOf(parts), 'xlsx')).notes).toEqual([expect.stringContaining('sheet=Later')]);
});

it('refuses a workbook that lacks a text or a sheet', async () => {
  await expect(readColumn(['<c r="B2" t="s"><v>7</v></c>'])).rejects.toThrow('B2 names a text that it lacks');
  const parts = workbookParts([]);
  delete parts['data.xml'];
  await expect(read(await zipOf(parts), 'xlsx')).rejects.toThrow('it lacks data.xml');
});
