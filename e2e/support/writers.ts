import { randomBytes } from 'node:crypto';
import { steadyLoad } from './models.js';

export const bytesOf = async (om, name) => Buffer.from(await (await om.datasets.get(name)).bytes());

/**
 * Keeps writing while a backup is made: it appends the numbers from 0 on to one table, and then to a second, and it
 * replaces a file, whose earlier versions it collects as garbage.
 */
export function keepWriting(om) {
  const written = { rows: 0, files: [] };
  const load = steadyLoad([
    async () => {
      for (const name of ['leader', 'follower']) await om.datasets.put([{ n: written.rows }], name);
      written.rows += 1;
    },
    async () => {
      const content = randomBytes(300_000);
      await om.datasets.put(content, 'replaced');
      written.files.push(content);
      await om.gc({ keepVersions: 1 });
    },
  ]);
  return { written, stop: load.stop };
}

/** What the writers' objects must be like as of any one moment. @param before What had been written when the backup began. */
export async function expectOneMoment(om, before, { files }) {
  const [leader, follower] = await Promise.all(
    ['leader', 'follower'].map(async (name) => (await om.datasets.get(name)).map(({ n }) => n)),
  );
  expect(leader).toEqual(leader.map((_, place) => place));
  expect(follower).toEqual(leader.slice(0, Math.max(follower.length, leader.length - 1)));
  expect(follower.length).toBeGreaterThanOrEqual(before.rows);
  const content = await bytesOf(om, 'replaced');
  expect(files.findIndex((each) => each.equals(content))).toBeGreaterThanOrEqual(before.files - 1);
}
