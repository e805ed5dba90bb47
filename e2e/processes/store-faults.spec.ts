import { Cluster, eventually, Program } from '@ohmline/harness';
import { isDatabaseOutage } from '@ohmline/service-kit';
import { MongoClient } from 'mongodb';
import { randomBytes } from 'node:crypto';
import { PassThrough } from 'node:stream';
import { endReads, inDatabase } from '../support/database.js';
import { newClient, variablesFor } from '../support/shared.js';

const cluster = new Cluster({ OHMLINE_UPLOAD_HOLD_SECONDS: '1' });
beforeAll(() => cluster.up(['store-svc', 'store-svc#2', 'runtime-svc', 'gateway']));
afterAll(() => cluster.remove());

const countChunks = () =>
  inDatabase((db) => db.collection('store.fs.chunks').countDocuments(), cluster.mongoUrl);

it('loses and repeats no row of eight appenders, on two replicas, and shows no part of an append', async () => {
  const om = newClient(cluster.endpoint);
  const code = `import { Ohmline } from 'ohmline';
    const { datasets } = new Ohmline();
    for (let batch = 0; batch < 12; batch++) {
      await datasets.put([0, 1, 2].map((part) => ({ id: process.argv[1] + '/' + batch, part })), 'log');
    }`;
  const env = variablesFor(om, cluster.endpoint.apiKey);
  const writers = [...'abcdefgh'].map((name) =>
    new Program(process.execPath, ['--input-type=module', '-e', code, name], { env }).output(),
  );
  let isWriting = true;
  const written = Promise.all(writers).finally(() => (isWriting = false));
  const seen = [];
  while (isWriting) seen.push((await om.datasets.get('log')) ?? []);
  await written;

  const rows = await om.datasets.get('log');
  expect(new Set(rows.map(({ id, part }) => `${id}/${part}`)).size).toBe(8 * 12 * 3);
  expect(rows.map(({ part }) => part).join('')).toBe('012'.repeat(8 * 12));
  expect(seen.some((each) => each.length > 0 && each.length < rows.length)).toBe(true);
  for (const each of seen) expect([each.length % 3, each]).toEqual([0, rows.slice(0, each.length)]);
});

it('applies every upsert and delete that two replicas get at once', async () => {
  const { datasets } = newClient(cluster.endpoint);
  const ids = Array.from({ length: 16 }, (_, id) => id);
  await datasets.put(
    ids.map((id) => ({ id, mark: 0 })),
    't',
  );

  await Promise.all(
    ids.map((id) =>
      id < 12
        ? datasets.upsert(
            [
              { id, mark: 1 },
              { id: 99, mark: 1 },
            ],
            't',
            { on: 'id' },
          )
        : datasets.delete('t', { id }),
    ),
  );

  expect(await datasets.get('t')).toEqual([...ids.slice(0, 12), 99].map((id) => ({ id, mark: 1 })));
  expect(await datasets.revisions('t')).toHaveLength(17);
});

it('keeps the previous version whole when store-svc is killed in a put, and collects the debris', async () => {
  const om = newClient(cluster.endpoint);
  await om.datasets.put(Buffer.from('previous'), 'file');
  const before = await countChunks();
  const upload = new PassThrough();
  const outcome = om.datasets.put(upload, 'file').catch((error) => error);
  upload.write(randomBytes(9 * 2 ** 20));
  await eventually(async () => (await countChunks()) >= before + 2);
  await cluster.stop('store-svc', 'SIGKILL');
  upload.end();
  expect(await outcome).toMatchObject({ code: 'unavailable' });
  await cluster.start('store-svc');

  await eventually(async () => (await om.gc()).interruptedUploads === 1);
  expect(
    await inDatabase((db) => db.collection('store.fs.chunks').countDocuments({ n: 1 }), cluster.mongoUrl),
  ).toBe(0);
  expect(await (await om.datasets.get('file')).text()).toBe('previous');
  expect(await om.datasets.revisions('file')).toHaveLength(1);
});

it('frees an object that a dead replica has left locked in a transaction', async () => {
  const om = newClient(cluster.endpoint);
  await om.datasets.put([{ x: 1 }], 'locked');
  const replica = await MongoClient.connect(cluster.mongoUrl, { appName: 'store-svc' });
  const session = replica.startSession();
  session.startTransaction();
  await replica
    .db()
    .collection('store.objects')
    .updateOne({ bucket: om.bucket }, { $inc: { head: 1 } }, { session });

  await om.datasets.put([{ x: 2 }], 'locked');

  await eventually(() =>
    cluster.started.some(({ stdout }) => stdout.includes('aborted abandoned transactions')),
  );
  await expect(session.commitTransaction().finally(() => replica.close())).rejects.toThrow(/aborted/);
  expect(await om.datasets.get('locked')).toEqual([{ x: 1 }, { x: 2 }]);
});

it('applies the retention settings by itself', async () => {
  const om = newClient(cluster.endpoint);
  for (const content of 'abc') await om.models.put(Buffer.from(content), 'm');
  await endReads(om, cluster.mongoUrl);
  await cluster.start('store-svc#3', { OHMLINE_KEEP_VERSIONS: '2', OHMLINE_GC_SECONDS: '0.1' });
  await eventually(async () => !(await om.models.exists('m^^')));
  expect((await om.models.revisions('m')).map(({ number }) => number)).toEqual([2, 3]);
});

it('refuses to start on data of a later format', async () => {
  await inDatabase(
    (db) => db.collection('store.format').updateOne({ _id: 'store' }, { $set: { version: 99 } }),
    cluster.mongoUrl,
  );
  await expect(cluster.start('store-svc#4')).rejects.toThrow('holds store format 99');
});

it('takes a write of several documents that MongoDB does not survive for an outage, but not a duplicate', async () => {
  const client = await MongoClient.connect(cluster.mongoUrl, { serverSelectionTimeoutMS: 3000 });
  const insertTwo = () =>
    client
      .db()
      .collection('twins')
      .insertMany([{ _id: 1 }, { _id: 1 }])
      .catch((error) => [error.name, isDatabaseOutage(error)]);
  try {
    expect(await insertTwo()).toEqual(['MongoBulkWriteError', false]);
    await cluster.stop('mongod', 'SIGKILL');
    expect(await insertTwo()).toEqual(['MongoBulkWriteError', true]);
  } finally {
    await client.close();
  }
});
