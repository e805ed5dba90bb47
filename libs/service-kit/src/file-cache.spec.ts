import { existsSync, mkdtempSync, readdirSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { FileCache } from './file-cache.js';

const SIZE = 100_000;
let folder, written, cache;

beforeEach(() => {
  folder = mkdtempSync(join(tmpdir(), 'ohmline-test-'));
  written = [];
  cache = new FileCache(2 * SIZE);
});
afterEach(() => rmSync(folder, { recursive: true }));

const acquire = (key) =>
  cache.acquire(key, SIZE, async () => {
    written.push(key);
    writeFileSync(join(folder, key), key);
    return join(folder, key);
  });

it('writes a file once, and removes the one that has been unused for longest', async () => {
  for (const { release } of await Promise.all([acquire('a'), acquire('a')])) await release();
  for (const key of 'baca') await (await acquire(key)).release();
  expect([written, readdirSync(folder), cache.size]).toEqual([['a', 'b', 'c'], ['a', 'c'], 2 * SIZE]);
});

it('keeps a file that is in use, also past its limit', async () => {
  const files = await Promise.all([...'abc'].map(acquire));
  expect([files.every(({ path }) => existsSync(path)), cache.sizeInUse]).toEqual([true, 3 * SIZE]);
  for (const { release } of files) await release();
  expect([readdirSync(folder), cache.sizeInUse]).toEqual([['b', 'c'], 0]);
});

it('does not keep a failure', async () => {
  await expect(cache.acquire('a', SIZE, () => Promise.reject(new Error('down')))).rejects.toThrow('down');
  expect([cache.size, cache.sizeInUse]).toEqual([0, 0]);
  expect((await acquire('a')).path).toBe(join(folder, 'a'));
});
