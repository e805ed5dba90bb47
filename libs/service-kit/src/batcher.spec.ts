import { Batcher } from './batcher.js';

it('handles together what arrives together, and gives each item its own result', async () => {
  const batches = [];
  const doubling = new Batcher(
    async (items) => {
      batches.push(items);
      return items.map((item) => 2 * item);
    },
    { maxItems: 3 },
  );

  expect(await Promise.all([1, 2, 3, 4].map((item) => doubling.add(item)))).toEqual([2, 4, 6, 8]);
  expect(batches).toEqual([[1, 2, 3], [4]]);
  expect(doubling.held).toEqual([]);
});

it('makes one batch of what arrives while it is busy, also if it fails meanwhile', async () => {
  const batches = [];
  const later = [];
  const batcher = new Batcher(async (items) => {
    if (batches.push(items) > 1) return;
    for (const item of ['b', 'c']) {
      later.push(batcher.add(item));
      await new Promise(setImmediate);
    }
    throw new Error(`It holds ${batcher.held}.`);
  });

  await expect(batcher.add('a')).rejects.toThrow('It holds a,b,c.');
  await Promise.all(later);

  expect(batches).toEqual([['a'], ['b', 'c']]);
});
