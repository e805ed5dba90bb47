import { CalendarDate, Decimal, Duration, PreconditionError, Timestamp } from 'ohmline';
import { newClient, python, stack } from './support/shared.js';

const ZURICH = new Timestamp(1_711_846_800_123_456_789n, 'Europe/Zurich');
const AWKWARD = [
  {
    big: 2n ** 63n - 1n,
    unsigned: 2n ** 64n - 1n,
    float: NaN,
    text: '\uFEFFa\0',
    bytes: new Uint8Array([0, 255]),
    flag: true,
  },
  { big: -(2n ** 63n), unsigned: 0n, float: -0, text: '', bytes: new Uint8Array(), flag: false },
  { big: null, unsigned: null, float: null, text: null, bytes: null, flag: null },
  { big: 1n, unsigned: 1n, float: -Infinity, text: '🐧', bytes: null, flag: null },
  { big: 1n, unsigned: 1n, float: 0, text: '🐧', bytes: null, flag: null },
].map((row, index) => ({
  ...row,
  time: index === 2 ? null : ZURICH,
  day: new CalendarDate(-index),
  span: new Duration(BigInt(index) - 2n),
  price: new Decimal('12345678901234567890.10'),
  nested: [{ a: [1, NaN] }, 'text', null, 5n, { $int: 'not a tag' }][index],
  'a.b $c': index,
  'A.B $C': -1,
}));

it('gives back every value as it went in', async () => {
  const om = newClient();
  await om.datasets.put(AWKWARD, 'awkward');
  const rows = await om.datasets.get('awkward');
  expect(rows).toEqual(AWKWARD);
  expect(rows[0].time.toText()).toBe('2024-03-31T01:00:00.123456789Z[Europe/Zurich]');
});

it('gives the same values to Python, and back', async () => {
  const om = newClient();
  await om.datasets.put(AWKWARD.slice(0, 2), 'awkward');
  const seen = await python(
    om,
    `df = om.datasets.get('awkward'); om.datasets.put(df, 'copy'); print(df.big[0], df.unsigned[0], df.time[0], df.price[0], df.nested[0])`,
  );
  expect(seen.trim()).toBe(
    "9223372036854775807 18446744073709551615 2024-03-31 03:00:00.123456789+02:00 12345678901234567890.10 {'a': [1, nan]}",
  );
  expect(await om.datasets.get('copy[^unsigned]')).toEqual(await om.datasets.get('awkward[^unsigned]'));
});

it('selects columns in the name', async () => {
  const om = newClient();
  await om.datasets.put([{ a: 1, b: 2, c: 3, 'd,e': 4 }], 't');
  const keysOf = async (name, options) => Object.keys((await om.datasets.get(name, options))[0]);
  expect(await keysOf('t[c,a]')).toEqual(['c', 'a']);
  expect(await keysOf('t[^a,c]')).toEqual(['b', 'd,e']);
  expect(await keysOf('t[a:b]')).toEqual(['a', 'b']);
  expect(await keysOf('t', { columns: ['d,e', 'a'] })).toEqual(['d,e', 'a']);
  expect(await om.datasets.get('absent[a]')).toBeNull();
});

it('widens on append, and reads earlier versions as they were', async () => {
  const om = newClient();
  await om.datasets.put([{ x: 1, later: null, at: new Date(1000) }], 't');
  const fine = new Timestamp(1n, 'UTC');
  await om.datasets.put([{ added: 'new', at: fine, later: true, x: 2.5 }], 't');

  expect(await om.datasets.get('t')).toEqual([
    { x: 1, later: null, at: new Date(1000), added: null },
    { x: 2.5, later: true, at: fine, added: 'new' },
  ]);
  expect(await om.datasets.get('t^')).toEqual([{ x: 1, later: null, at: new Date(1000) }]);
  expect(
    await python(om, `df = om.datasets.get('t'); print(df.x.tolist(), df['at'].astype('int64').tolist())`),
  ).toBe('[1.0, 2.5] [1000000000, 1]\n');
});

describe.each([{}, { index: ['value'] }])('a column of nothing but NaN, put with %j,', (options) => {
  const rowsOf = (values) => values.map((value) => ({ value }));

  it.each(['text', true, ZURICH, 2n ** 60n])('fits before and after %s', async (value) => {
    const om = newClient();
    const other = newClient();
    for (const values of [[NaN, null], [NaN], [value], [NaN]])
      await om.datasets.put(rowsOf(values), 't', options);
    await om.datasets.promote('t', other.datasets, { method: 'export' });

    for (const { datasets } of [om, other]) {
      expect(await datasets.get('t')).toEqual(rowsOf([null, null, null, value, null]));
      expect(await datasets.get('t', { filter: { value } })).toEqual([{ value }]);
      expect(await datasets.get('t^^')).toEqual(rowsOf([NaN, null, NaN]));
    }
  });
});

it('refuses text once a column of NaN has had a number', async () => {
  const om = newClient();
  for (const value of [NaN, 0.5, NaN]) await om.datasets.put([{ value }], 't');
  await expect(om.datasets.put([{ value: 'text' }], 't')).rejects.toThrow('holds float64');
});

it.each([
  ['text onto numbers', 1, 'one'],
  ['fractions onto integers that a float would round', 2n ** 53n + 1n, 0.5],
  ['wall-clock times onto zoned ones', new Date(0), new Timestamp(0n, '')],
  ['nanoseconds onto times beyond their range', new Date('1500-01-01'), new Timestamp(1n, 'UTC')],
])('refuses to append %s, and keeps the table', async (_case, stored, appended) => {
  const om = newClient();
  await om.datasets.put([{ value: stored }], 't');
  const attempt = om.datasets.put([{ value: appended }], 't');
  await expect(attempt).rejects.toThrow(PreconditionError);
  await expect(attempt).rejects.toThrow('The column "value"');
  expect(await om.datasets.get('t')).toEqual([{ value: stored }]);
});

it('keeps the order of a table of several segments', async () => {
  const om = newClient();
  const count = 450_001;
  await om.datasets.put(
    Array.from({ length: count }, (_, id) => ({ id })),
    't',
  );
  const rows = await om.datasets.get('t');
  expect([rows.length, rows.findIndex((row, position) => row.id !== position)]).toEqual([count, -1]);
});

it('stores an empty table', async () => {
  const om = newClient();
  await om.datasets.put([], 't');
  expect(await om.datasets.get('t')).toEqual([]);
});

describe('an uploaded segment', () => {
  async function putSegment(om, change, columns = [{ name: 'x', type: 'int64' }]) {
    const { encodeSegment } = await import('@ohmline/frames');
    const segment = Buffer.from(
      encodeSegment([{ type: 'int64' }], [Array.from({ length: 5000 }, (_, n) => BigInt(n))]),
    );
    const headers = { authorization: `Bearer ${stack.endpoint.apiKey}`, bucket: om.bucket };
    const post = async (path, type, body) =>
      (
        await fetch(`${om.url}${path}`, {
          method: 'POST',
          headers: { ...headers, 'content-type': type },
          body,
        })
      ).json();
    const { blob } = await post(
      '/bytes/ohmline.v1.BlobService/Upload',
      'application/octet-stream',
      change(segment),
    );
    return post(
      '/ohmline.v1.StoreService/Put',
      'application/json',
      JSON.stringify({ prefix: 'data/', name: 't', table: { columns, blobIds: [blob.id] } }),
    );
  }

  it('is taken when it is whole', async () => {
    expect((await putSegment(newClient(), (segment) => segment)).metadata.table.rows).toBe('5000');
  });

  it.each(
    [
      ['no Parquet', () => Buffer.from('a,b\n1,2\n')],
      ['cut short', (segment) => segment.subarray(0, 1000)],
      ['damaged in a page', (segment) => segment.fill(0xff, 40, 4000)],
      ['of another type than its column', (segment) => segment, [{ name: 'x', type: 'string' }]],
    ].map(([name, change, columns]) => ({ name, change, columns })),
  )('is refused when it is $name', async ({ change, columns }) => {
    const om = newClient();
    expect(await putSegment(om, change, columns)).toEqual({
      code: 'invalid_argument',
      message: expect.stringContaining('is not valid'),
    });
    expect(await om.datasets.exists('t')).toBe(false);
  });
});
