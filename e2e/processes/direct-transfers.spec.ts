import { BlobService } from '@ohmline/contracts';
import { Cluster, eventually, Program } from '@ohmline/harness';
import { createHash, randomBytes } from 'node:crypto';
import { inDatabase } from '../support/database.js';
import { NO_SPARE_KERNEL } from '../support/local-stack.js';
import { metricOf } from '../support/metrics.js';
import { collected, putPythonScript, putScript, returned } from '../support/scripts.js';
import { newClient, python, scratchPath, variablesFor } from '../support/shared.js';
import { StoreProxy } from '../support/store-proxy.js';

const MIB = 2 ** 20;
const cluster = new Cluster(NO_SPARE_KERNEL, { hasObjectStore: true });
const proxy = new StoreProxy();

beforeAll(async () => {
  await Promise.all([proxy.listen(), cluster.up(['gateway', 'runtime-svc'])]);
  proxy.target = cluster.objectStore.url;
  await Promise.all([
    cluster.start('store-svc', { OHMLINE_BLOBS_PUBLIC_ENDPOINT: proxy.url }),
    cluster.start('worker', { OHMLINE_BLOB_CACHE_MEGABYTES: '30' }),
  ]);
}, 300_000);
beforeEach(() => proxy.reset());
afterAll(async () => {
  proxy.close();
  await cluster.remove();
});

const sha256 = (bytes) => createHash('sha256').update(bytes).digest('hex');
const throughService = (direction = '') =>
  metricOf(cluster.part('store-svc'), `ohmline_blob_bytes_total{direction="${direction}`);
const partsOf = (method) => proxy.requests.filter((each) => each.method === method).map(({ part }) => part);
const repeatedOf = (method) => proxy.requests.filter((each) => each.method === method && each.earlier > 0);

function node(om, code) {
  const start = `import { Ohmline } from 'ohmline'; import fs from 'node:fs'; const om = new Ohmline();`;
  const env = variablesFor(om, cluster.endpoint.apiKey);
  return new Program(process.execPath, ['--input-type=module', '-e', start + code], { env }).output();
}

/** Each call is a process of its own, because a process remembers that the object store was out of reach. */
const SDKS = {
  TypeScript: {
    put: (om, path) => node(om, `await om.datasets.put(fs.createReadStream('${path}'), 'file')`),
    digest: (om) =>
      node(
        om,
        `const path = '${scratchPath('copy')}';
        await (await om.datasets.get('file')).save(path);
        const bytes = fs.readFileSync(path);
        process.stdout.write((await import('node:crypto')).createHash('sha256').update(bytes).digest('hex'))`,
      ),
  },
  Python: {
    // A pipe can be read only once.
    put: (om, path) =>
      python(
        om,
        `import subprocess; om.datasets.put(subprocess.Popen(["cat", "${path}"], stdout=subprocess.PIPE).stdout, "file")`,
        cluster.endpoint.apiKey,
      ),
    digest: (om) =>
      python(
        om,
        'import hashlib; print(hashlib.sha256(om.datasets.get("file").read()).hexdigest(), end="")',
        cluster.endpoint.apiKey,
      ),
  },
};

describe.each(Object.entries(SDKS))('from %s', (_language, sdk) => {
  let om, content, path;
  beforeEach(() => {
    om = newClient(cluster.endpoint);
    content = randomBytes(25 * MIB + 1);
    path = scratchPath('large', content);
  });

  it('a large file goes to the object store and back in parts, several at once, and past store-svc', async () => {
    const before = await throughService();
    // The second part is answered only once the third has come.
    proxy.interfere = async ({ part }) => {
      if (part === '2') await eventually(() => partsOf('PUT').includes('3'));
    };

    await sdk.put(om, path);

    expect(await sdk.digest(om)).toBe(sha256(content));
    expect(partsOf('PUT').sort()).toEqual(['1', '2', '3', '4']);
    expect(partsOf('GET').length).toBeGreaterThan(3);
    expect(JSON.stringify(proxy.requests)).not.toContain(cluster.endpoint.apiKey);
    expect(await throughService()).toBe(before);
    expect(
      await inDatabase((db) => db.collection('store.fs.chunks').countDocuments(), cluster.mongoUrl),
    ).toBe(0);
  });

  it('only a part that failed, broke off or had an expired URL is repeated', async () => {
    const faults = [500, 'cut', 403];
    const failSome = (seen) =>
      seen.earlier === 0 && partsOf(seen.method)[0] !== seen.part ? left.pop() : undefined;
    let left = [...faults];
    proxy.interfere = failSome;
    const before = await throughService();

    await sdk.put(om, path);
    left = [...faults];

    expect(await sdk.digest(om)).toBe(sha256(content));
    expect([repeatedOf('PUT').length, repeatedOf('GET').length]).toEqual([3, 3]);
    expect(await throughService()).toBe(before);
  });

  it('a client that cannot reach the object store goes through the gateway, and leaves no upload open', async () => {
    proxy.interfere = ({ method }) => (method === 'PUT' ? 'cut' : 502);
    const before = await throughService();

    await sdk.put(om, path);

    expect(await sdk.digest(om)).toBe(sha256(content));
    expect((await throughService()) - before).toBe(2 * content.length);
    await eventually(async () => (await cluster.objectStore.openUploads()).length === 0);
  });

  it('a download that loses the object store goes on through the gateway', async () => {
    await om.datasets.put(content, 'file');
    proxy.interfere = ({ part }) => (part.startsWith('bytes=0-') ? undefined : 503);
    const before = await throughService('out');

    expect(await sdk.digest(om)).toBe(sha256(content));

    const rest = (await throughService('out')) - before;
    expect(rest > 0 && rest < content.length).toBe(true);
  });

  it('bytes that change on their way are neither stored nor taken for the file', async () => {
    const keys = await cluster.objectStore.keys();
    proxy.interfere = ({ part }) => (part === '2' || part.startsWith('bytes=0-') ? 'corrupt' : undefined);
    await expect(sdk.put(om, path)).rejects.toThrow(/not what was sent. Nothing was stored/);
    expect(await om.datasets.exists('file')).toBe(false);
    await eventually(async () => (await cluster.objectStore.keys()).length === keys.length);

    await om.datasets.put(content.subarray(0, 5 * MIB), 'file');
    await expect(sdk.digest(om)).rejects.toThrow(/has other content/);
  });
});

it("Python reads a large table, and a file's end without the rest of it", async () => {
  const om = newClient(cluster.endpoint);
  const content = randomBytes(25 * MIB);
  await om.datasets.put(content, 'file');
  proxy.reset();
  const seek = `file = om.datasets.get("file"); file.seek(-4, 2); print(file.read().hex(), end="")`;
  expect(await python(om, seek, cluster.endpoint.apiKey)).toBe(content.subarray(-4).toString('hex'));
  expect(partsOf('GET')).toEqual([`bytes=${content.length - 4}-${content.length - 1}`]);

  const table = `import numpy, pandas
frame = pandas.DataFrame({"x": numpy.random.default_rng(1).random(900_000)})
om.datasets.put(frame, "table")
assert om.datasets.get("table").equals(frame)`;
  await python(om, table, cluster.endpoint.apiKey);
  expect([partsOf('PUT').length > 0, partsOf('GET').length > 1]).toEqual([true, true]);
});

describe('an upload by the contract', () => {
  const { startUpload, signPart, completeUpload, abortUpload, locate } = BlobService.method;

  async function send({ connection }, content) {
    const { uploadId } = await connection.call(startUpload, {});
    const { url } = await connection.call(signPart, { uploadId, partNumber: 1 });
    expect((await fetch(url, { method: 'PUT', body: content })).status).toBe(200);
    const complete = (claimed = content, caller = connection) =>
      caller.call(completeUpload, { uploadId, blob: { id: sha256(claimed), size: BigInt(claimed.length) } });
    return { uploadId, url, complete };
  }

  it('cannot be changed by a URL that is still valid, and may be completed twice', async () => {
    const om = newClient(cluster.endpoint);
    const content = randomBytes(1000);
    const { url, complete } = await send(om, content);
    const { blob } = await complete();

    const late = await fetch(url, { method: 'PUT', body: randomBytes(1000) });

    expect([late.ok, (await complete()).blob]).toEqual([false, blob]);
    const { url: reading } = await om.connection.call(locate, { blobId: blob.id });
    expect((await fetch(reading, { method: 'PUT', body: randomBytes(1000) })).status).toBe(403);
    expect(Buffer.from(await (await fetch(reading)).arrayBuffer())).toEqual(content);
    const noted = (await collected(om.access.audit())).map(({ operation }) => operation);
    expect(noted).toEqual(
      ['CompleteUpload', 'CompleteUpload', 'StartUpload'].map((name) => `BlobService.${name}`),
    );
  });

  it("gives no bucket another's content or upload for a hash or an id", async () => {
    const owner = newClient(cluster.endpoint);
    const other = newClient(cluster.endpoint);
    const secret = randomBytes(100_000);
    await owner.datasets.put(secret, 'secret');
    const blobId = sha256(secret);

    const guess = await send(other, randomBytes(100_000));
    await expect(guess.complete(secret)).rejects.toMatchObject({ code: 'invalid_argument' });
    await expect(guess.complete(secret)).rejects.toMatchObject({ code: 'not_found' });
    await expect(other.connection.call(locate, { blobId })).rejects.toMatchObject({ code: 'not_found' });

    const content = randomBytes(10);
    const { uploadId, complete } = await send(owner, content);
    await expect(other.connection.call(signPart, { uploadId, partNumber: 1 })).rejects.toMatchObject({
      code: 'not_found',
    });
    await expect(complete(content, other.connection)).rejects.toMatchObject({ code: 'not_found' });
    await other.connection.call(abortUpload, { uploadId });
    expect((await complete()).blob.id).toBe(sha256(content));
  });
});

describe('a worker', () => {
  const reads = (outcome) =>
    metricOf(cluster.part('worker'), `ohmline_blob_cache_reads_total{outcome="${outcome}"`);
  const counts = async () => ({
    hit: await reads('hit'),
    miss: await reads('miss'),
    tooLarge: await reads('too_large'),
  });
  const since = async (before) =>
    Object.fromEntries(Object.entries(await counts()).map(([name, count]) => [name, count - before[name]]));

  it('downloads a table once for all its tasks, in either language', async () => {
    const om = newClient(cluster.endpoint);
    const rows = Array.from({ length: 30_000 }, (_, n) => ({ x: Math.sin(n) }));
    await om.datasets.put(rows, 'table');
    await putPythonScript(om, 'python', 'return len(om.datasets.get("table"))');
    await putScript(om, 'node', `return (await om.datasets.get('table')).length`);
    const before = await counts();
    const sent = await throughService('out');

    const names = Array.from({ length: 12 }, (_, n) => (n % 3 ? 'python' : 'node'));
    const lengths = await Promise.all(names.map((name) => returned(om.runtime.script(name).run())));

    expect(lengths).toEqual(names.map(() => rows.length));
    expect(await since(before)).toEqual({ hit: 11, miss: 1, tooLarge: 0 });
    expect((await throughService('out')) - sent).toBeLessThan(1.5 * 8 * rows.length);
  });

  it("stays within its limit, uses the services' address, and lends no bucket another's blob", async () => {
    const om = newClient(cluster.endpoint);
    const other = newClient(cluster.endpoint);
    const files = [12, 12, 12, 16].map((size) => randomBytes(size * MIB));
    for (const [n, content] of files.entries()) await om.datasets.put(content, `f${n}`);
    await putPythonScript(
      om,
      'digest',
      'import hashlib\nreturn hashlib.sha256(om.datasets.get(args[0]).read()).hexdigest()',
    );
    await putScript(
      other,
      'guess',
      `for await (const chunk of om.connection.download(args[0], '', 1e6)) return 'read'`,
    );
    proxy.reset();
    const before = await counts();

    for (const n of [0, 1, 0, 2, 0, 1, 3])
      expect(await returned(om.runtime.script('digest').run([`f${n}`]))).toBe(sha256(files[n]));

    expect(await since(before)).toEqual({ hit: 2, miss: 4, tooLarge: 1 });
    expect(await metricOf(cluster.part('worker'), 'ohmline_blob_cache_bytes')).toBe(24 * MIB);
    expect(proxy.requests).toEqual([]);
    await expect(returned(other.runtime.script('guess').run([sha256(files[1])]))).rejects.toThrow(
      /has no blob/,
    );
  });
});
