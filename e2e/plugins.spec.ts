import { mongoUrl } from '@ohmline/cli/stack';
import { eventually, ROOT } from '@ohmline/harness';
import { randomBytes } from 'node:crypto';
import { readdirSync } from 'node:fs';
import { join } from 'node:path';
import { endReads, inDatabase } from './support/database.js';
import { LocalStack } from './support/local-stack.js';
import { newClient, python, scratchPath } from './support/shared.js';

const ROWS_PLUGIN = `export const backends = [{
  kind: 'test.rows',
  promotion: 'export',
  supports: (content, { kind }) => kind === 'test.rows' && content.type === 'table',
  async put({ rows }, store) {
    for await (const row of rows) {
      if (row.x < 0) throw Object.assign(new Error('x is negative'), { code: 'invalid_argument' });
      await store.collection().insertOne(row);
    }
    return store.makeMetadata({ file: await store.blobs.write([Buffer.from(store.name)]) });
  },
  async get({ file }, store) {
    let note = '';
    for await (const chunk of store.blobs.read(file)) note += chunk;
    return { type: 'table', rows: store.collection().find().map(({ x }) => ({ x, note })) };
  },
}];`;

const folder = scratchPath('');
const stack = new LocalStack({
  VAULT_FOLDER: folder,
  OHMLINE_STORE_PLUGINS: `./examples/dist/folder-plugin.js,${scratchPath('rows.mjs', ROWS_PLUGIN)}`,
});
const url = () => mongoUrl(stack.read('ports.json').mongo, stack.read('secrets.json'));
beforeAll(() => stack.up());
afterAll(() => stack.remove());

it('keeps data outside MongoDB through versions, promotion and drop', async () => {
  const om = newClient(stack.endpoint);
  const other = newClient(stack.endpoint);
  const content = randomBytes(3 * 2 ** 20);
  await om.datasets.put(Buffer.from('first'), 'vault/../../a');
  const stored = await om.datasets.put(content, 'vault/../../a');
  expect(stored).toMatchObject({
    kind: 'vault.file',
    location: 'uri',
    attributes: { depositor: 'the admin key' },
  });
  expect(await om.datasets.help('vault/../../a')).toContain('vault folder');
  expect(await om.gc()).toMatchObject({ blobs: 2 });
  expect(await inDatabase((db) => db.collection('store.blobs').countDocuments(), url())).toBe(0);
  expect(await (await om.datasets.get('vault/../../a^')).text()).toBe('first');
  const tail = `f = om.datasets.get('vault/../../a'); f.seek(-4, 2); print(f.read().hex())`;
  expect((await python(om, tail, stack.endpoint.apiKey)).trim()).toBe(content.subarray(-4).toString('hex'));

  await om.datasets.promote('vault/../../a', other.datasets);
  expect(readdirSync(folder)).toHaveLength(3);
  await expect(om.datasets.drop('vault/*')).rejects.toThrow('one by one');
  await endReads(om, url());
  await om.datasets.drop('vault/../../a');
  await eventually(() => readdirSync(folder).length === 1);
  expect((await (await other.datasets.get('vault/../../a')).bytes()).equals(content)).toBe(true);
});

it('gives each version a collection and blobs, and removes them with it', async () => {
  const om = newClient(stack.endpoint);
  const other = newClient(stack.endpoint);
  await om.datasets.put([{ x: 1 }], 'it', { kind: 'test.rows' });
  const { location, collection } = await om.datasets.put([{ x: 2 }, { x: 3 }], 'it', { kind: 'test.rows' });
  await expect(om.datasets.put([{ x: -1 }], 'it', { kind: 'test.rows' })).rejects.toMatchObject({
    code: 'invalid_argument',
    message: 'x is negative',
  });
  await om.datasets.promote('it', other.datasets);
  expect([location, await om.datasets.get('it[x]')]).toEqual(['collection', [{ x: 2 }, { x: 3 }]]);
  await om.datasets.drop('it');
  await endReads(om, url());
  await om.gc();
  expect(await inDatabase((db) => db.listCollections({ name: collection }).toArray(), url())).toEqual([]);
  expect(await other.datasets.get('it^')).toEqual([{ x: 1, note: 'it' }]);
});

it('a plug-in that cannot be loaded stops the start, and is named', async () => {
  const broken = new LocalStack({ OHMLINE_STORE_PLUGINS: 'no-such-package' });
  const { stderr } = await broken.start(['up', '--detach', '--port', '0'], { cwd: join(ROOT, 'examples') })
    .exited;
  await broken.remove();
  expect(stderr).toMatch(/Cannot load the plug-in .*Cannot find package/);
});
