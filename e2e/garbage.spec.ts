import { eventually } from '@ohmline/harness';
import { ObjectId } from 'mongodb';
import { randomBytes } from 'node:crypto';
import { Timestamp } from 'ohmline';
import { endReads, inDatabase } from './support/database.js';
import { collected } from './support/scripts.js';
import { newClient, python, stack } from './support/shared.js';

const segmentsOf = ({ id }, filter = {}) =>
  inDatabase((db) =>
    db
      .collection('store.segments')
      .find({ objectId: new ObjectId(id), ...filter })
      .toArray(),
  );

it('stores equal files once, for as long as any object has them', async () => {
  const om = newClient();
  const other = newClient();
  const content = randomBytes(100_003);
  const { file } = await om.datasets.put(content, 'a');
  await Promise.all([om.models.put(content, 'b'), other.datasets.put(content, 'c')]);
  const copies = () =>
    inDatabase(async (db) => {
      const inObjectStore = { _id: file.sha256, objectKey: { $exists: true } };
      return (
        (await db.collection('store.fs.files').countDocuments({ length: file.size })) +
        (await db.collection('store.blobs').countDocuments(inObjectStore))
      );
    });
  expect(await copies()).toBe(1);

  await Promise.all([om.datasets.drop('a'), om.models.drop('b')]);
  expect((await om.gc()).blobs).toBe(0);
  expect((await (await other.datasets.get('c')).bytes()).equals(content)).toBe(true);
  await other.datasets.drop('c');
  await endReads(other);
  expect(await other.gc()).toMatchObject({ blobs: 1, bytes: 100_003 });
  expect(await copies()).toBe(0);
});

it('removes old versions, but not the latest, a tagged one or one being read', async () => {
  const om = newClient();
  const contents = [1, 2, 3, 4, 5].map(() => randomBytes(1000));
  for (const [index, content] of contents.entries())
    await om.models.put(content, 'm', { tag: index === 0 ? 'production' : undefined });
  const reading = await om.models.get('m^^');
  expect(await om.gc()).toMatchObject({ versions: 0, blobs: 0 });
  expect(await om.gc({ keepVersions: 1, keepDays: 1 })).toMatchObject({ versions: 0, blobs: 0 });

  expect(await stack.om('gc', '--keep-versions', '1', '--bucket', om.bucket)).toMatch(
    /^Removed 2 versions.*freed 2.0 kB.*read lately: 1 version/,
  );
  expect((await reading.bytes()).equals(contents[2])).toBe(true);
  expect((await om.models.revisions('m')).map(({ number }) => number)).toEqual([1, 5]);
  await endReads(om);
  expect(await om.gc({ keepDays: 0 })).toMatchObject({ versions: 1, blobs: 1, beingRead: 0 });
  expect((await (await om.models.get('m@production')).bytes()).equals(contents[0])).toBe(true);
  expect((await (await om.models.get('m')).bytes()).equals(contents[4])).toBe(true);
});

it("keeps a consumer's position for as long as its stream", async () => {
  const om = newClient();
  const consumer = om.bucket;
  const read = () => collected(om.streams.windows('s', { consumer, wait: false }));
  const positionsAfterCollecting = async () => {
    await endReads(om);
    await om.gc({ keepVersions: 1 });
    return inDatabase((db) => db.collection('store.positions').countDocuments({ '_id.consumer': consumer }));
  };
  for (const n of [1, 2]) await om.streams.put({ n }, 's');
  expect(await read()).toHaveLength(2);
  expect([await positionsAfterCollecting(), await read()]).toEqual([1, []]);

  await om.streams.drop('s');

  expect(await positionsAfterCollecting()).toBe(0);
});

it('lets a reader finish an object that is dropped meanwhile', async () => {
  const om = newClient();
  const content = randomBytes(1000);
  await om.datasets.put(content, 'it');
  const reading = await om.datasets.get('it');
  await om.datasets.drop('it');
  expect(await om.gc()).toMatchObject({ beingRead: 1, blobs: 0 });
  expect((await reading.bytes()).equals(content)).toBe(true);
});

it("keeps the rows of a table's tagged version, and frees those after it", async () => {
  const om = newClient();
  const row = () => ({ id: randomBytes(8).toString('hex') });
  const tagged = [row()];
  const latest = [row()];
  const table = await om.datasets.put(tagged, 't', { tag: 'march' });
  await om.datasets.put([row()], 't');
  await om.datasets.put(latest, 't', { replace: true });
  await om.datasets.put([row()], 't').then(async () => latest.push((await om.datasets.get('t'))[1]));
  await endReads(om);
  expect(await om.gc({ keepVersions: 1 })).toMatchObject({ versions: 2, blobs: 1 });
  expect(await segmentsOf(table)).toHaveLength(3);
  expect([await om.datasets.get('t@march'), await om.datasets.get('t')]).toEqual([tagged, latest]);
});

it('merges small segments of changing types, and every version reads as it did', async () => {
  const om = newClient();
  const other = newClient();
  const rows = Array.from({ length: 40 }, (_, n) => ({
    n: n === 30 ? 0.5 : n,
    at: n === 20 ? new Timestamp(1n, 'UTC') : new Date(n),
    ...(n >= 10 && { late: n % 2 ? 'odd' : null }),
  }));
  let table;
  for (const [n, row] of rows.entries())
    table = await om.datasets.put([row], 't', { tag: n === 4 ? 'early' : undefined });
  expect(await segmentsOf(table)).not.toHaveLength(0);
  await eventually(async () => (await segmentsOf(table, { retired: null })).length < 16);
  await om.gc();

  expect(await segmentsOf(table, { retired: { $ne: null } })).toEqual([]);
  expect(await om.datasets.get('t')).toEqual(rows.map((row) => ({ late: null, ...row })));
  expect(await om.datasets.get('t@early')).toEqual(rows.slice(0, 5));
  expect(
    await python(
      om,
      `df = om.datasets.get('t@early'); print(df.n.tolist(), df['at'].astype('int64').tolist(), df.shape)`,
    ),
  ).toBe('[0, 1, 2, 3, 4] [0, 1, 2, 3, 4] (5, 2)\n');
  const promoted = await om.datasets.promote('t@early', other.datasets);
  expect((await segmentsOf(promoted)).map((segment) => segment.rows)).toEqual([5]);
  await other.datasets.put([{ n: 9 }], 't');
  expect(await other.datasets.get('t')).toEqual([...rows.slice(0, 5), { n: 9, at: null }]);
});
