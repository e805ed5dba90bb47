// The release stores one of everything in a home. Today's build then opens that home.

import { mongoUrl } from '@ohmline/cli/stack';
import { eventually, ObjectStoreServer, Program, ROOT } from '@ohmline/harness';
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { Ohmline, UnauthenticatedError } from 'ohmline';
import { inDatabase } from '../support/database.js';
import { Gate } from '../support/gate.js';
import { LocalStack } from '../support/local-stack.js';
import { pipPackage } from '../support/packages.js';
import { collected, returned } from '../support/scripts.js';
import { MAIN_JOBS_OUTPUT, mainJobs, openRelease, runPython } from './released.js';

const stack = new LocalStack();
const archive = join(stack.home, 'backup.tgz');
const workers = [];
let release, om, gate, stored, before, storedAt, upgradedAt;

const clientEnvironment = () => ({ ...stack.env, ...stack.variables, OHMLINE_BUCKET: 'default' });
const releasedOm = (...args) => release.node([release.om, ...args], stack.env).output();
const inventory = async () =>
  JSON.parse(await release.node([join(ROOT, 'e2e/upgrade/inventory.js'), storedAt], stack.env).output());

async function startWorker(command, name, label) {
  const worker = release.node([command, 'worker', '--name', name, '--labels', label, '--slots', '1'], {
    ...stack.env,
    OHMLINE_DRAIN_SECONDS: '0',
  });
  workers.push(worker);
  await worker.prints(/taking tasks/);
  return worker;
}

beforeAll(async () => {
  [release, gate] = await Promise.all([openRelease(), Gate.open()]);
  await releasedOm('up', '--detach', '--port', '0');
  await runPython(release.python, 'store_everything.py', clientEnvironment(), stack.home);
  pipPackage('tripler', 'def run(om, n, **kwargs):\n    return 3 * n\n', {
    folder: join(stack.home, 'tripler'),
  });
  writeFileSync(
    join(stack.home, 'wait.mjs'),
    `export async function run() { ${gate.javascript}; return 'done'; }`,
  );
  stored = JSON.parse(
    await release.node([join(ROOT, 'e2e/upgrade/store-more.js'), stack.home], stack.env).output(),
  );
  await releasedOm('export', '--path', archive);
  storedAt = new Date().toISOString();
  before = await inventory();
  await releasedOm('down');
  upgradedAt = new Date();

  await stack.up();
  om = new Ohmline({ ...stack.endpoint, bucket: 'default' });
}, 1_200_000);

afterAll(async () => {
  await Promise.all(workers.map((worker) => worker.stop('SIGKILL')));
  gate?.close();
  await stack.remove();
});

describe('what the release has stored', () => {
  it('is described as before, field by field', async () => {
    // The release showed the last fit's link with every version of a model.
    const [unfitted, first] = before.objects['models/line'].map(({ metadata }) => metadata.attributes);
    delete unfitted.dataset;
    first.dataset = { Xname: null, Yname: null, features: ['x'], labels: ['double'] };
    for (const name of Object.keys(before.objects).filter(
      (each) => each.startsWith('models/') && each !== 'models/line',
    ))
      for (const { metadata } of before.objects[name])
        if (!metadata.kindMeta.signature) delete metadata.attributes.dataset;

    // A later release may add fields, so only those that the release gave are compared.
    expect(await inventory()).toMatchObject(before);
  });

  it("keeps a model's link with its version, and a tag's version for a rollback", async () => {
    const { models } = om.inBucket('later');
    await om.models.promote('line', models, { method: 'export' });
    const [, tagged, fitted] = await models.revisions('line');

    await models.put(Buffer.from('x'), 'line', { tag: 'production' });

    expect((await models.metadata(`line@${fitted.id}`)).attributes.dataset.Yname).toBe('train[triple]');
    expect((await models.rollback('line', 'production')).id).toBe(tagged.id);
  });

  it('has an object of each kind that the release knows', async () => {
    const known = await release.evaluate(
      `console.log(Object.values((await import('@ohmline/metadata')).KINDS).join())`,
    );
    const kinds = Object.values(before.objects).flatMap((versions) =>
      versions.map(({ metadata }) => metadata.kind),
    );
    expect([...new Set(kinds)].sort()).toEqual(known.trim().split(',').sort());
  });

  it.each([
    ['the released SDK', () => release.python],
    ["today's SDK", () => stack.variables.OHMLINE_PYTHON],
  ])('has its values, and its code runs, with %s', async (_sdk, python) => {
    await expect(runPython(python(), 'check_everything.py', clientEnvironment())).resolves.toBe('');
  });

  it('has scripts, packages and models in JavaScript that run', async () => {
    const run = (name) => returned(om.runtime.script(name).run([7]));
    expect(await Promise.all(['javascript', 'typescript', 'npm', 'pip'].map(run))).toEqual([14, 8, -7, 21]);
    expect(await (await om.runtime.model('mean').predict([[0]])).get()).toEqual([4]);
    expect(await om.datasets.get('answer')).toEqual({ answer: 42 });
    for (const name of ['onnx', 'r'])
      expect(await (await om.models.get(name)).text()).toBe(`bytes of ${name}`);
  });

  it('has a connection whose password is decrypted', async () => {
    await expect(om.datasets.get('warehouse')).rejects.toThrow(/Connection refused/);
  });

  it('has keys that keep their role, and a revoked one that stays so', async () => {
    const withKey = (apiKey) => new Ohmline({ url: om.url, apiKey, bucket: 'default' });
    expect(await withKey(stored.readKey).datasets.get('renamed')).toEqual([{ x: 1 }]);
    await expect(withKey(stored.readKey).datasets.put({}, 'refused')).rejects.toThrow('write permission');
    await expect(withKey(stored.revokedKey).datasets.list()).rejects.toThrow(UnauthenticatedError);
  });

  it('has an archive that imports whole', async () => {
    await stack.om('import', '--path', archive, '--bucket', 'restored');
    const restored = new Ohmline({ ...stack.endpoint, bucket: 'restored' });
    for (const [path, versions] of Object.entries(before.objects)) {
      const store = ['datasets', 'models', 'scripts', 'jobs', 'streams']
        .map((name) => restored[name])
        .find(({ prefix }) => path.startsWith(prefix));
      const revisions = await store.revisions(path.slice(store.prefix.length));
      expect([path, revisions.map(({ id, tags }) => ({ id, tags }))]).toEqual([
        path,
        versions.map(({ revision: { id, tags } }) => ({ id, tags })),
      ]);
    }
    for (const name of ['orders@first', 'orders', 'indexed', 'series', 'array', 'documents', 'reference'])
      expect(await restored.datasets.get(name)).toEqual(await om.datasets.get(name));
    expect(await (await restored.runtime.model('line@production').predict([{ x: 10 }])).get()).toEqual(
      await (await om.runtime.model('line@production').predict([{ x: 10 }])).get(),
    );
  });

  it('is moved to an object store, and is then read back whole by either SDK', async () => {
    const store = await ObjectStoreServer.plan(join(stack.home, 'object-store'));
    await store.start((server) => workers.push(server));
    const exported = async (name) => {
      await stack.om('export', '--path', join(stack.home, name));
      const sums = await new Program('tar', ['-xOf', join(stack.home, name), 'SHA256SUMS']).output();
      return sums.split('\n').filter((line) => line.includes('blobs/'));
    };
    const blobs = await exported('before.tar');
    await stack.om('down');
    // With small blobs kept in their records, most of these would not reach the object store.
    Object.assign(stack.env, store.variables, { OHMLINE_INLINE_BLOB_BYTES: '1000' });
    await stack.up();

    expect(await stack.om('blobs', 'move')).toMatch(/None is left in GridFS/);

    const url = mongoUrl(stack.read('ports.json').mongo, stack.read('secrets.json'));
    expect(await inDatabase((db) => db.collection('store.fs.chunks').countDocuments(), url)).toBe(0);
    expect((await store.keys()).length).toBeGreaterThan(5);
    expect(await exported('after.tar')).toEqual(expect.arrayContaining(blobs));
    for (const python of [release.python, stack.variables.OHMLINE_PYTHON])
      await expect(runPython(python, 'check_everything.py', clientEnvironment())).resolves.toBe('');
  }, 300_000);

  it('has tables that show their size, and take an upsert and a query', async () => {
    expect((await om.datasets.metadata('indexed')).size).toBeGreaterThan(1000);
    await om.datasets.upsert([{ id: 3, square: -1 }], 'indexed', { on: 'id' });
    const changed = om.datasets.sql(
      'SELECT id, old.square FROM new JOIN old USING (id) WHERE new.square <> old.square',
      {
        tables: { new: 'indexed', old: 'indexed^' },
      },
    );
    expect(await changed.value()).toEqual([{ id: 3, square: 9 }]);
  });

  it('takes appends, applies no put twice, and loses nothing to garbage collection', async () => {
    await om.datasets.put([{ id: 500, square: 250_000 }], 'indexed');
    await om.datasets.put({ n: 1 }, 'once', { requestId: 'once' });
    await om.gc();
    expect(await om.datasets.get('indexed', { filter: { id__gte: 499 } })).toMatchObject([
      { id: 499 },
      { id: 500 },
    ]);
    expect(await om.datasets.get('once')).toEqual([{ n: 1 }]);
    expect((await (await om.datasets.get('file')).bytes()).length).toBe(2_560_000);
  });
});

describe('the work that was waiting', () => {
  beforeAll(() => startWorker(join(ROOT, 'apps/cli/bin/om.js'), 'new', 'later'));

  it('a pipeline goes on from the result of its first step', async () => {
    expect(await returned(om.runtime.task(stored.pipeline))).toBe(111);
    expect((await (await om.runtime.task(`${stored.pipeline}.0`)).info()).attempts).toBe(1);
  });

  it('a finished task keeps its idempotency key, and can be run again', async () => {
    const again = await om.runtime.options({ idempotencyKey: 'finished' }).script('add').run([5]);
    expect([again.id, await returned(again)]).toEqual([stored.finished, 5]);
    expect(await returned(again.rerun())).toBe(5);
  });

  it('a schedule has started its run with its arguments', async () => {
    expect(await returned(om.runtime.task(before.triggers[0].taskId))).toBe(9);
  });

  it("a stream's consumer goes on from its position, and its source still feeds it", async () => {
    const windows = om.streams.windows('sensor', { consumer: 'reader', wait: false });
    for (const expected of [[3], [4], undefined]) expect((await windows.next()).value).toEqual(expected);
    await eventually(async () =>
      (await om.streams.get('ends')).some(({ taskId }) => taskId === stored.pipeline),
    );
  });

  it('a monitor compares with the snapshot that the release took', async () => {
    await om.datasets.put(
      Array.from({ length: 200 }, (_, n) => ({ total: n + 150.5 })),
      'watched',
      { append: false },
    );
    const monitor = await (
      await om.runtime.experiment('watching')
    ).asMonitor('watched', { store: om.datasets });
    await monitor.snapshot();
    await monitor.capture();
    expect(await monitor.events('alert')).toMatchObject([{ value: { columns: ['total'] } }]);
  });

  it('an experiment numbers its next run after the last', async () => {
    expect(await (await om.runtime.experiment('tuning')).start()).toBe(3);
  });
});

it('both released SDKs run the main job', async () => {
  expect(await mainJobs(release, clientEnvironment())).toEqual(MAIN_JOBS_OUTPUT);
});

it('a schedule of the release fires after the upgrade', async () => {
  const clock = new Ohmline({ ...stack.endpoint, bucket: 'clock' });
  const { taskId } = await eventually(async () =>
    (await collected(clock.scripts.triggers('minutely'))).find(
      (trigger) => trigger.taskId && trigger.due > upgradedAt,
    ),
  );
  expect(await returned(clock.runtime.task(taskId))).toBe(12);
});

describe('a released worker', () => {
  const submit = (label) => om.runtime.require(label).script('wait').run();

  it("takes tasks from today's services", async () => {
    await startWorker(release.om, 'old', 'legacy');
    const task = await om.runtime
      .require('legacy')
      .model('line')
      .predict([{ x: 1 }]);
    expect([await task.get(), (await task.info()).worker]).toEqual([[expect.closeTo(3)], 'old']);
  });

  it('is not given a task whose secrets it would leave out', async () => {
    await om.secrets.put('warehouse', 'hush');
    const runtime = om.runtime.require('legacy', { secrets: { PASSWORD: 'warehouse' } });
    await expect((await runtime.model('line').predict([{ x: 1 }])).get()).rejects.toThrow(/[Uu]pgrade/);
  });

  it('that is too old finishes or hands back what it holds, and is said to need upgrading', async () => {
    const finishing = await submit('legacy');
    const finisher = await gate.nextVisitor();
    const leaving = await startWorker(release.om, 'leaving', 'legacy');
    const handedBack = await submit('legacy');
    await gate.nextVisitor();

    await stack.om('down');
    await stack.start(['up', '--detach'], { env: { OHMLINE_MIN_WORKER_PROTOCOL: '2' } }).output();
    await leaving.stop();
    finisher.release();

    expect([await returned(finishing), (await finishing.info()).attempts]).toEqual(['done', 1]);
    await workers.at(-2).prints(/needs upgrading/);
    expect(await handedBack.info()).toMatchObject({
      status: 'PENDING',
      waitingReason: expect.stringMatching(/^The worker "\w+" needs upgrading.*Build its image/),
    });
    expect(await stack.om('runtime', 'status')).toMatch(/^old .*needs upgrading/m);
    const problems = `import ohmline as om; print([w["name"] for w in om.runtime.workers() if w["problem"]])`;
    expect(await runPython(stack.variables.OHMLINE_PYTHON, '-c', clientEnvironment(), problems)).toContain(
      "'old'",
    );
    const metrics = `${stack.read('state.json').ready.opsUrls['runtime-svc']}/metrics`;
    await eventually(async () =>
      /^ohmline_outdated_workers\{label="legacy"\} [12]$/m.test(await (await fetch(metrics)).text()),
    );

    await startWorker(join(ROOT, 'apps/cli/bin/om.js'), 'upgraded', 'legacy');
    (await gate.nextVisitor()).release();
    await handedBack.get();
    expect(await handedBack.info()).toMatchObject({ attempts: 2, worker: 'upgraded' });
  });
});
