import { tableFromArrays } from 'apache-arrow';
import { readFileSync } from 'node:fs';
import { col, PreconditionError } from 'ohmline';
import { newClient, python, scratchPath, stack } from './support/shared.js';

const PEOPLE = [
  { id: 1, name: 'Ann', age: 30 },
  { id: 2, name: 'Bo', age: null },
  { id: 3, name: 'Bo', age: 50 },
];

it('upserts and deletes rows, once and on the version that is expected', async () => {
  const { datasets, access } = newClient();
  const first = await datasets.put(PEOPLE, 'people', { ifVersion: '' });
  const options = { on: 'id', ifVersion: first.version, requestId: 'once' };
  const rows = [
    { id: 2, age: 40 },
    { id: 4, age: 1 },
  ];
  const changed = await datasets.upsert(rows, 'people', options);
  const again = await datasets.upsert(rows, 'people', options);
  expect(again.version).toBe(changed.version);
  await expect(datasets.delete('people', { id: 1 }, { ifVersion: first.version })).rejects.toThrow(
    PreconditionError,
  );
  await expect(datasets.delete('people', {})).rejects.toThrow('needs a filter');
  await datasets.delete('people', col('age').gt(45));
  expect(await datasets.get('people')).toEqual([
    PEOPLE[0],
    { id: 2, name: 'Bo', age: 40 },
    { id: 4, name: null, age: 1 },
  ]);
  expect(await datasets.get(await datasets.asOf('people', first.modified))).toEqual(PEOPLE);
  expect((await datasets.revisions('people')).map(({ rows: count, size }) => [count, size > 0])).toEqual([
    [3, true],
    [4, true],
    [3, true],
  ]);
  const audited = [];
  for await (const { operation, subject } of access.audit()) audited.push(`${operation} ${subject}`);
  expect(audited).toEqual(
    expect.arrayContaining(['ChangeService.Upsert people', 'ChangeService.DeleteRows people']),
  );
});

it('lets a reader query a table, and not change it', async () => {
  const om = newClient();
  await om.datasets.put(PEOPLE, 'people');
  const { secret: apiKey } = await om.access.createKey({ role: 'read', name: 'reader' });
  const reader = newClient({ ...stack.endpoint, apiKey }).inBucket(om.bucket);
  const query = reader.datasets.sql('SELECT name FROM p WHERE age > $age', {
    tables: { p: 'people' },
    params: { age: 40 },
  });
  expect(await query.value()).toEqual([{ name: 'Bo' }]);
  const changes = [
    reader.datasets.upsert(query, 'people', { on: 'name' }),
    reader.datasets.delete('people', { id: 1 }),
    reader.gc({ dryRun: true }),
  ];
  expect((await Promise.allSettled(changes)).map(({ reason }) => reason?.name)).toEqual(
    Array(3).fill('PermissionDeniedError'),
  );
});

it('has the methods of pandas on a lazy frame', async () => {
  const { datasets } = newClient();
  await datasets.put(PEOPLE, 'people');
  const people = datasets.getl('people');
  const ages = async (frame) => (await frame.value()).map(({ age }) => age);
  expect(await ages(people.fillna({ age: 0 }).astype({ age: 'str' }))).toEqual(['30', '0', '50']);
  expect(await ages(people.dropna().shift())).toEqual([null, 30]);
  expect(await ages(people.dropDuplicates({ subset: 'name', keep: 'last' }))).toEqual([30, 50]);
  expect(await ages(people.select('id').rolling(2).sum().rename({ id: 'age' }))).toEqual([null, 3, 5]);
  expect(await people.valueCounts('name').value()).toEqual([
    { name: 'Bo', count: 2 },
    { name: 'Ann', count: 1 },
  ]);
  expect(await people.agg({ age: 'median', name: 'nunique' }).value()).toEqual([
    { age_median: 40, name_nunique: 2 },
  ]);
  expect(await people.sample({ frac: 1, seed: 3 }).sort('id').value()).toEqual(PEOPLE);
});

it('keeps vectors in their own width, for both SDKs', async () => {
  const om = newClient();
  const rows = [
    { id: 1, emb: Float32Array.of(0.1, 1), plain: [1, 2.5], whole: [2 ** 53 - 1] },
    { id: 2, emb: Float32Array.of(1, 0), plain: [], whole: null },
  ];
  const { table } = await om.datasets.put(rows, 't');
  expect(table.columns.map(({ type }) => type)).toEqual(['int64', 'float32[]', 'float64[]', 'int64[]']);
  expect(await om.datasets.get('t')).toEqual(rows);
  expect(await om.datasets.get('t', { filter: { emb__near: { vector: Float32Array.of(5, 1) } } })).toEqual(
    rows.toReversed(),
  );
  expect(await python(om, "print(om.datasets.get('t').emb[0].dtype)")).toMatch(/^float32/);
});

it('takes and gives Arrow tables', async () => {
  const { datasets } = newClient();
  await datasets.put(tableFromArrays({ id: Int32Array.of(1, 2), name: ['a', 'b'] }), 't');
  await datasets.upsert(tableFromArrays({ id: Int32Array.of(2), name: ['c'] }), 't', { on: 'id' });
  expect((await datasets.getl('t').toArrow()).toArray().map((row) => row.toJSON())).toEqual([
    { id: 1n, name: 'a' },
    { id: 2n, name: 'c' },
  ]);
});

it('refuses too many columns and too large a cell before the upload', async () => {
  const { datasets } = newClient();
  const wide = Object.fromEntries(Array.from({ length: 50_001 }, (_, place) => [`c${place}`, 1]));
  await expect(datasets.put([wide], 't')).rejects.toThrow('the limit is 50000');
  await expect(datasets.put([{ film: new Uint8Array(100_000_001) }], 't')).rejects.toThrow(
    '"film" has a cell of',
  );
});

it('queries and changes a table from the command line', async () => {
  const client = newClient();
  const om = (...args) => stack.om(...args, '--bucket', client.bucket);
  const { version } = await client.datasets.put(PEOPLE, 'people');
  const fixes = scratchPath('fixes.csv', 'id,age\n2,41\n');
  expect(await om('datasets', 'upsert', fixes, 'people', '--on', 'id', '--if-version', version)).toContain(
    '3 rows',
  );
  expect(await om('datasets', 'delete', 'people', '--filter', 'name=Ann')).toContain('2 rows');
  const query = ['datasets', 'sql', 'select id, age from people where age > $least', '--param', 'least=40'];
  expect((await om(...query)).trim()).toBe('id  age\n2   41\n3   50');
  const path = scratchPath('answer.csv');
  await om(...query, '--limit', '1', '--output', path, '--save', 'answer');
  expect([readFileSync(path, 'utf8'), await client.datasets.get('answer')]).toEqual([
    'id,age\n2,41\n',
    [{ id: 2, age: 41 }],
  ]);
  expect(await om('datasets', 'revisions', 'people')).toMatch(/\d+ bytes +3 rows/);
  expect(await om('datasets', 'as-of', 'answer', '2999-01-01')).toMatch(/^answer@[0-9a-f]{16}/);
  expect(await om('gc', '--keep-versions', '2', '--dry-run')).toMatch(
    `data/people  1 version  ${version}\nWould remove 1 version`,
  );
  expect(await client.datasets.revisions('people')).toHaveLength(3);
});
