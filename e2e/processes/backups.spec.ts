import { Dump, encodeBackup } from '@ohmline/cli/stack';
import { cleanEnvironment, Cluster, eventually, OM, Program } from '@ohmline/harness';
import { BackupRecords, Database, ensureIndexes } from '@ohmline/service-kit';
import { BSON } from 'mongodb';
import { randomBytes } from 'node:crypto';
import { copyFileSync, readdirSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { buffer } from 'node:stream/consumers';
import { Ohmline } from 'ohmline';
import { inDatabase } from '../support/database.js';
import { LocalStack } from '../support/local-stack.js';
import { putScript, returned } from '../support/scripts.js';
import { scratchPath } from '../support/shared.js';
import { bytesOf, expectOneMoment, keepWriting } from '../support/writers.js';

jest.setTimeout(300_000);

it('a local stack is backed up under load, and a new one that has run already gets everything', async () => {
  const first = await new LocalStack().up();
  const second = new LocalStack();
  const folder = scratchPath('backups');
  try {
    const om = new Ohmline(first.endpoint);
    const { secret: apiKey } = await om.access.createKey({ role: 'write' });
    await om.datasets.put([{ n: 1 }, { n: 2 }], 'indexed', { layout: 'rows', index: ['n'] });
    await om.secrets.put('word', 'kept');
    await putScript(om, 'tell', 'return process.env.WORD.length;');
    const waiting = await om.runtime
      .require('later', { secrets: { WORD: 'word' } })
      .script('tell')
      .run();
    const writers = keepWriting(om);
    await eventually(() => writers.written.rows > 0 && writers.written.files.length > 0);
    const before = { rows: writers.written.rows, files: writers.written.files.length };

    await first.om('backup', folder);

    await writers.stop();
    await expect(first.om('restore', folder, '--replace')).rejects.toThrow(/gateway, jobs-svc.*Stop them/);
    await first.om('down');
    await expect(first.om('restore', folder)).rejects.toThrow('add --replace');
    copyFileSync(join(first.home, 'secrets.json'), join(second.home, 'secrets.json'));
    await second.up();
    await second.om('down');

    expect(await second.om('restore', folder)).toContain('Start the services');

    await second.up('--labels', 'later');
    const restored = new Ohmline({ url: second.endpoint.url, apiKey });
    await expectOneMoment(restored, before, writers.written);
    expect(await restored.datasets.get('indexed', { filter: { n: 2 } })).toEqual([{ n: 2 }]);
    expect((await restored.runtime.result(waiting.id)).result).toBe(4);
  } finally {
    await Promise.all([first.remove(), second.remove()]);
  }
});

describe('with an object store', () => {
  const SERVICES = ['store-svc', 'runtime-svc', 'gateway', 'worker'];
  const PLACE = 's3://team/backups';
  const cluster = new Cluster({ OHMLINE_BLOBS_KEEP_DAYS: '0' }, { hasObjectStore: true });
  const urlOf = (database) => cluster.mongoUrl.replace('/ohmline?', `/${database}?`);
  const run = (database, ...args) =>
    new Program(process.execPath, [OM, ...args], {
      env: { ...cleanEnvironment(), ...cluster.objectStore.variables, OHMLINE_MONGO_URL: urlOf(database) },
    });
  const stopServices = () => Promise.all(SERVICES.map((name) => cluster.stop(name, 'SIGKILL')));
  beforeAll(() => cluster.up(SERVICES));
  afterAll(() => cluster.remove());

  it('garbage collection spares the blobs of a backup, and a restore names those that are missing', async () => {
    const om = new Ohmline(cluster.endpoint);
    const content = randomBytes(200_000);
    await om.datasets.put(content, 'file');
    await putScript(om, 'one', 'return 1;');
    await run('ohmline', 'backup', PLACE).output();
    await om.datasets.drop('file');
    expect(await om.gc()).toMatchObject({ blobs: 1 });
    await stopServices();

    await run('ohmline', 'restore', PLACE, '--replace').output();

    await cluster.startAll(SERVICES);
    expect((await bytesOf(om, 'file')).equals(content)).toBe(true);
    expect(await returned(om.runtime.script('one').run())).toBe(1);
    await stopServices();
    for (const key of await cluster.objectStore.keys()) await cluster.objectStore.remove(key);
    expect(await run('copy', 'restore', PLACE).exited).toMatchObject({
      code: 2,
      stderr: expect.stringContaining('lacks 1 blob'),
    });
  });

  it('the copy is of one moment, although documents move between collections all the while', async () => {
    const folder = scratchPath('backups');
    const ACCOUNTS = 4000;
    const exotic = {
      _id: 'types',
      long: BSON.Long.fromNumber(1),
      double: new BSON.Double(1),
      when: new Date(0),
    };
    await inDatabase(async (db) => {
      const [a, z] = ['store.a', 'tracking.z'].map((name) => db.collection(name));
      await db.collection('store.format').insertOne(exotic);
      await Promise.all([a, z].map((each) => ensureIndexes(each, [{ key: { number: 1 }, unique: true }])));
      await a.insertMany(
        Array.from({ length: ACCOUNTS }, (_, number) => ({ number, ballast: randomBytes(10_000) })),
      );
      const backup = run('bank', 'backup', folder);
      for (let turn = 0; backup.child.exitCode === null; turn++) {
        const number = (turn * 997) % ACCOUNTS;
        await db.client.withSession((session) =>
          session.withTransaction(async () => {
            const from = (await a.findOneAndDelete({ number }, { session })) ? z : a;
            if (from === a) await z.deleteOne({ number }, { session });
            await from.insertOne({ number }, { session });
          }),
        );
      }
      await backup.output();
    }, urlOf('bank'));

    await run('audited', 'restore', folder).output();

    await inDatabase(async (db) => {
      const [a, z] = await Promise.all(
        ['store.a', 'tracking.z'].map((name) => db.collection(name).distinct('number')),
      );
      expect([a.length + z.length, new Set([...a, ...z]).size]).toEqual([ACCOUNTS, ACCOUNTS]);
      expect(z.length).toBeGreaterThan(0);
      expect(await db.collection('store.a').indexes()).toContainEqual(
        expect.objectContaining({ unique: true }),
      );
      const raw = await db.collection('store.format').findOne({}, { raw: true });
      expect(Buffer.from(raw).equals(BSON.serialize(exotic))).toBe(true);
    }, urlOf('audited'));
  });

  it('a backup outlasts its snapshot and a dropped collection, and needs only the role readWrite', async () => {
    const root = new Database(urlOf('slow'), 'test');
    await root.db.command({ createUser: 'modest', pwd: 'modest', roles: ['readWrite'] });
    const database = new Database(
      urlOf('slow')
        .replace(/\/\/[^@]+/, '//modest:modest')
        .replace('authSource=admin&', ''),
      'test',
    );
    const [kept, dropped] = ['store.kept', 'store.rows.dropped'].map((name) => root.collection(name));
    const keepHistory = (seconds) =>
      root.db.admin().command({ setParameter: 1, minSnapshotHistoryWindowInSeconds: seconds });
    await Promise.all([kept.insertOne({ _id: 1, step: 0 }), dropped.insertOne({})]);
    await new BackupRecords(database).begin({ _id: 'slow', started: new Date(), keepUntil: new Date() });
    const pauses = {
      insert: () => Promise.all([kept.updateOne({ _id: 1 }, { $set: { step: 1 } }), dropped.drop()]),
      // The snapshot has been chosen by now, and has not been read yet.
      async delete() {
        const { operationTime: atClusterTime } = await root.db.command({ ping: 1 });
        await keepHistory(0);
        await eventually(async () => {
          await kept.updateOne({ _id: 1 }, { $set: { step: 2, noise: new BSON.ObjectId() } });
          const read = root.db.command({
            find: 'store.kept',
            readConcern: { level: 'snapshot', atClusterTime },
          });
          return read.then(
            () => false,
            ({ codeName }) => codeName === 'SnapshotTooOld',
          );
        });
        await keepHistory(300);
      },
    };
    async function* slowly() {
      for await (const entry of new Dump(database, 'slow').entries()) {
        await pauses[entry.type]?.();
        pauses[entry.type] = undefined;
        yield entry;
      }
    }

    const file = scratchPath('slow.backup', await buffer(encodeBackup(slowly())));

    await run('resumed', 'restore', file).output();
    const restored = root.db.client.db('resumed');
    expect(await restored.collection('store.kept').find().toArray()).toMatchObject([{ _id: 1, step: 2 }]);
    expect(await restored.collection('store.rows.dropped').countDocuments()).toBe(0);
    await Promise.all([root, database].map((each) => each.onApplicationShutdown()));
  });

  it('a damaged backup changes nothing, and pruning removes only old backups', async () => {
    const folder = scratchPath('backups');
    const countObjects = () =>
      inDatabase((db) => db.collection('store.objects').countDocuments(), cluster.mongoUrl);
    const { name } = JSON.parse(await run('ohmline', 'backup', folder, '--json').output());
    const old = join(folder, 'ohmline-2020-01-01T000000.000Z.backup');
    writeFileSync(old, readFileSync(join(folder, name)).subarray(0, -5));
    for (const other of [`${old}.partial`, join(folder, 'notes.txt')]) writeFileSync(other, '');

    await expect(run('ohmline', 'restore', old, '--replace').output()).rejects.toThrow('is damaged');
    await expect(run('misspelt', 'backup', folder, '--prune').output()).rejects.toThrow(
      'holds no installation',
    );

    expect(await countObjects()).toBe(2);
    await run('ohmline', 'backup', folder, '--prune').output();
    expect(readdirSync(folder)).toEqual(['notes.txt', name, expect.stringMatching(/\.backup$/)]);
  });

  it('no service starts on a restore that was interrupted, and running it again ends it', async () => {
    await inDatabase(
      (db) => db.collection('backups.restoring').insertOne({ _id: 'restoring' }),
      cluster.mongoUrl,
    );
    await expect(cluster.start('store-svc')).rejects.toThrow('half restored');

    expect((await run('ohmline', 'restore', PLACE).exited).stdout).toContain('Restored');

    await cluster.start('store-svc');
  });
});
