// What workers do with their caches of packages: alone, side by side, and behind a company's proxy.

import { Cluster, eventually } from '@ohmline/harness';
import { randomBytes } from 'node:crypto';
import { existsSync, readdirSync } from 'node:fs';
import { dirname } from 'node:path';
import { inDatabase } from '../support/database.js';
import { Gate } from '../support/gate.js';
import { NO_SPARE_KERNEL } from '../support/local-stack.js';
import { buildWheel, folderWith, pipPackage } from '../support/packages.js';
import { PrivateIndex } from '../support/private-index.js';
import { collected, returned } from '../support/scripts.js';
import { newClient, python, scratchPath, unique } from '../support/shared.js';

const cluster = new Cluster({ ...NO_SPARE_KERNEL, OHMLINE_LEASE_SECONDS: '5' });
beforeAll(() => cluster.up(['store-svc', 'runtime-svc', 'gateway']));
afterAll(() => cluster.remove());
afterEach(() =>
  Promise.all(
    [...cluster.parts].filter(([name]) => name.startsWith('worker')).map(([, part]) => part.stop('SIGKILL')),
  ),
);

/** A bucket, a folder of wheels in place of an index, and a way to start workers that each have a label and a cache. */
function setUp() {
  const om = newClient(cluster.endpoint);
  const wheels = dirname(scratchPath('any'));
  async function startWorker(settings = {}) {
    const label = settings.OHMLINE_LABELS ?? unique('label');
    const cache = settings.OHMLINE_ENVIRONMENTS_DIR ?? scratchPath('environments');
    const own = { OHMLINE_LABELS: label, OHMLINE_ENVIRONMENTS_DIR: cache, OHMLINE_SLOTS: '1' };
    const index = { PIP_NO_INDEX: '1', PIP_FIND_LINKS: wheels };
    const part = await cluster.start(unique('worker#'), { ...own, ...index, ...settings });
    const submit = (name) => om.runtime.require(label).script(name).run();
    return { label, cache, part, submit, run: (name) => returned(submit(name)) };
  }
  const publish = (version) => buildWheel(pipPackage('dep', `version = '${version}'`, { version }), wheels);
  const put = (name, result, requirements, secrets?) =>
    om.scripts.put(scratchPath('job.py', `def run(om): return ${result}`), name, { requirements, secrets });
  return { om, startWorker, publish, put };
}

/** A package whose build waits at the gate. */
function slowPackage(gate) {
  const backend = `from backend import build_wheel\n${gate.python}`;
  const manifest = '[build-system]\nrequires = []\nbuild-backend = "slow"\nbackend-path = ["."]\n';
  return folderWith({ 'slow.py': backend, 'pyproject.toml': manifest }, pipPackage('ours', 'answer = 42'));
}

const DEP_VERSION = "__import__('dep').version";
const OUR_ANSWER = "__import__('ours').answer";

it('a second worker installs what the first has locked, though there is a newer release', async () => {
  const { om, startWorker, publish, put } = setUp();
  publish('1.0');
  await put('job', DEP_VERSION, ['dep']);
  const [first, second] = await Promise.all([startWorker(), startWorker()]);
  const task = await first.submit('job');
  expect(await returned(task)).toBe('1.0');

  publish('2.0');
  expect(await second.run('job')).toBe('1.0');
  const locked = await om.scripts.metadata('job');
  await put('job', DEP_VERSION, ['dep']);
  expect(await first.run('job')).toBe('2.0');
  expect(await second.run(`job@${locked.version}`)).toBe('1.0');
});

describe('a build', () => {
  it('is made once for workers that share a cache', async () => {
    const { startWorker, put } = setUp();
    const gate = await Gate.open();
    await put('job', OUR_ANSWER, [slowPackage(gate)]);
    const first = await startWorker();
    const second = await startWorker({ OHMLINE_ENVIRONMENTS_DIR: first.cache });
    const building = await first.submit('job');
    const builder = await gate.nextVisitor();
    const waiting = await second.submit('job');
    await eventually(async () =>
      /Waiting for another worker/.test(JSON.stringify(await collected(waiting.log()))),
    );

    builder.release();
    expect(await Promise.all([building, waiting].map(returned))).toEqual([42, 42]);
    expect(gate.visits).toBe(1);
    gate.close();
  });

  it('that is killed leaves nothing half made', async () => {
    const { startWorker, put } = setUp();
    const gate = await Gate.open();
    await put('job', OUR_ANSWER, [slowPackage(gate)]);
    const { label, cache, part, submit } = await startWorker();
    const task = await submit('job');
    const killed = await gate.nextVisitor();
    const unfinished = () =>
      readdirSync(cache).filter(
        (name) =>
          existsSync(`${cache}/${name}/source/slow.py`) && !existsSync(`${cache}/${name}/environment.json`),
      );
    expect(unfinished()).toHaveLength(1);

    await part.stop('SIGKILL');
    await killed.left;
    await startWorker({ OHMLINE_LABELS: label, OHMLINE_ENVIRONMENTS_DIR: cache });
    (await gate.nextVisitor()).release();
    expect(await returned(task)).toBe(42);
    expect(unfinished()).toEqual([]);
    gate.close();
  });

  it('tells online callers to come back, and goes on without them', async () => {
    const { om, startWorker } = setUp();
    const gate = await Gate.open();
    const handler = 'def model(data, **_): return __import__("ours").answer';
    await python(
      om,
      `${handler}\nom.models.put(model, 'm', requirements=['${slowPackage(gate)}'])`,
      cluster.endpoint.apiKey,
    );
    await startWorker({ OHMLINE_LABELS: 'default' });
    const post = (path, body) =>
      fetch(om.url + path, {
        method: 'POST',
        headers: {
          authorization: `Bearer ${cluster.endpoint.apiKey}`,
          bucket: om.bucket,
          'content-type': 'application/json',
        },
        body: JSON.stringify(body),
      });
    const answers = await Promise.all([
      post('/api/v1/model/m/predict', { data: [1] }),
      post('/ohmline.v1.ServingService/Predict', { name: 'm', x: { value: [1] } }),
      post('/v2/models/m/infer', { inputs: [{ name: 'x', shape: [1], datatype: 'FP64', data: [1] }] }),
    ]);
    for (const answer of answers) {
      expect([answer.status, answer.headers.get('retry-after')]).toEqual([503, '1']);
      expect(await answer.text()).toContain('is installing the requirements of models/m');
    }

    const patient = om.runtime.model('m').online([1]);
    (await gate.nextVisitor()).release();
    expect(await patient).toBe(42);
    expect(gate.visits).toBe(1);
    gate.close();
  });
});

it('a cache that is over its limit evicts what was used least recently, which is installed again if needed', async () => {
  const { startWorker, put } = setUp();
  const { run, part } = await startWorker({
    OHMLINE_ENVIRONMENTS_MEGABYTES: '10',
    OHMLINE_IDLE_RUNNERS: '2',
  });
  const places = [];
  for (const name of ['a', 'b', 'c']) {
    // Each takes 8 MB: once as it was uploaded, and once installed.
    const files = { '__init__.py': '', 'weights.txt': randomBytes(2 * 2 ** 20).toString('hex') };
    await put(name, "__import__('ours').__file__", [folderWith(files, scratchPath('ours'))]);
    places.push(await run(name));
  }
  const cacheBytes = async () =>
    Number(
      /^ohmline_environment_cache_bytes\S* (\d+)/m.exec(
        await (await fetch(`${part.opsUrl}/metrics`)).text(),
      )[1],
    );
  await eventually(async () => !existsSync(places[0]) && (await cacheBytes()) <= 10 * 2 ** 20);
  expect(existsSync(places[2])).toBe(true);
  expect(existsSync(await run('a'))).toBe(true);
});

it('a worker that cannot have a release of Python says so', async () => {
  const { startWorker, put } = setUp();
  await put('job', '1', ['python==3.99']);
  const { run } = await startWorker({ UV_PYTHON_DOWNLOADS: 'never' });
  await expect(run('job')).rejects.toThrow(/has Python 3\.\d+, and can neither find nor install 3\.99/);
});

describe('a private index', () => {
  const index = new PrivateIndex();
  beforeAll(async () => {
    await index.start();
    index.publishWheel('dep', pipPackage('dep', "version = 'private'"));
    index.publishWheel('dep', pipPackage('dep', "version = 'public'", { version: '9.0' }), 'public');
    index.publishRepository('dep.git', pipPackage('dep', "version = 'private'"));
    index.publishForNpm({ name: 'dep', version: '1.0.0' }, { 'index.js': "exports.version = 'private'" });
  });
  afterAll(() => index.stop());

  const PYTHON = ['job.py', `def run(om): return ${DEP_VERSION}`];
  const JAVASCRIPT = ['job.mjs', "import dep from 'dep'; export const run = () => dep.version;"];

  it.each([
    ['uv', PYTHON, (url) => [`--index-url ${url}/simple`, 'dep']],
    ['git', PYTHON, (url) => [`git+${url}/git/dep.git`]],
    ['npm', JAVASCRIPT, (url) => [`--registry ${url}/npm`, 'npm:dep']],
  ])(
    "is reached by %s through pip's proxy and authority, with a secret as its password",
    async (_tool, file, linesFor) => {
      const { om, startWorker } = setUp();
      const unset = ['HTTP_PROXY', 'HTTPS_PROXY', 'ALL_PROXY', 'NO_PROXY'].flatMap((name) => [
        name,
        name.toLowerCase(),
      ]);
      const { run, submit } = await startWorker({
        ...Object.fromEntries(unset.map((name) => [name, undefined])),
        PIP_PROXY: index.proxyUrl,
        PIP_CERT: index.authority,
        npm_config_cache: scratchPath('npm'),
        npm_config_fetch_retries: '0',
      });
      const requirements = linesFor(`https://team:\${PASSWORD}@${index.host}`);
      await om.scripts.put(scratchPath(...file), 'job', { requirements, secrets: { PASSWORD: 'index' } });
      await om.secrets.put('index', 'mistaken');
      await expect(run('job')).rejects.toThrow(/401|[Aa]uthentication/);

      await om.secrets.put('index', index.password);
      const before = index.proxied;
      const task = await submit('job');
      expect(await returned(task)).toBe('private');
      expect(index.proxied).toBeGreaterThan(before);
      const shown = [
        await om.scripts.metadata('job'),
        await om.scripts.lock('job'),
        await collected(task.log()),
      ];
      expect(JSON.stringify(shown)).not.toMatch(/w(:|%3A)rd/i);
    },
  );

  it('comes before a public one, which is asked only for a release that it lacks', async () => {
    const { om, startWorker, put } = setUp();
    const { run } = await startWorker({ PIP_CERT: index.authority });
    const indexes = [
      `--index-url https://${index.host}/public`,
      `--extra-index-url https://team:\${PASSWORD}@${index.host}/simple`,
    ];
    await put('any', DEP_VERSION, [...indexes, 'dep'], { PASSWORD: 'index' });
    await put('newer', DEP_VERSION, [...indexes, 'dep>=9'], { PASSWORD: 'index' });
    await om.secrets.put('index', 'mistaken');
    await expect(run('any')).rejects.toThrow('401 Unauthorized');
    await om.secrets.put('index', index.password);
    expect([await run('any'), await run('newer')]).toEqual(['private', 'public']);
  });
});

it('secrets and SQL passwords outlive the key that they were encrypted with', async () => {
  const { om, startWorker, put } = setUp();
  const { run } = await startWorker();
  await om.secrets.put('warehouse', 'hush');
  await put('job', "__import__('os').environ['PASSWORD'] == 'hush'", undefined, { PASSWORD: 'warehouse' });
  await python(
    om,
    "om.datasets.put('postgresql://me:hush@127.0.0.1:1/db', 'sales', sql='select 1')",
    cluster.endpoint.apiKey,
  );
  const restartWith = async (keys) => {
    await cluster.stop('store-svc');
    await cluster.start('store-svc', keys);
  };
  const newKey = { OHMLINE_ENCRYPTION_KEY: randomBytes(32).toString('hex') };

  await restartWith(newKey);
  await expect(run('job')).rejects.toThrow(/OHMLINE_DECRYPTION_KEYS/);
  await restartWith({ ...newKey, OHMLINE_DECRYPTION_KEYS: cluster.secrets.encryptionKey });
  expect(await run('job')).toBe(true);
  const before = await inDatabase((db) => db.collection('store.secrets').countDocuments(), cluster.mongoUrl);
  expect(await om.secrets.reencrypt()).toEqual({ reencrypted: before + 1, unreadable: 0 });
  expect(await om.secrets.reencrypt()).toEqual({ reencrypted: 0, unreadable: 0 });
  await restartWith(newKey);
  expect(await run('job')).toBe(true);
});
