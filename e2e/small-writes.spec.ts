import { StoreService } from '@ohmline/contracts';
import { encodeSegment } from '@ohmline/frames';
import { ObjectId } from 'mongodb';
import { createHash } from 'node:crypto';
import { inDatabase } from './support/database.js';
import { collected } from './support/scripts.js';
import { newClient } from './support/shared.js';

const range = (count) => [...Array(count).keys()];
const sorted = (numbers) => numbers.toSorted((a, b) => a - b);

/** Sends a table of one column, whose segment comes with the put. */
function putSegment(om, name, column, segment) {
  const blobIds = [createHash('sha256').update(segment).digest('hex')];
  const content = { case: 'table', value: { columns: [{ name: 'x', ...column }], blobIds } };
  return om.connection.call(StoreService.method.put, { prefix: 'data/', name, content, blobs: [segment] });
}

describe('appends that arrive together', () => {
  it('each make a version that ends with their own rows, and an entry in the audit log', async () => {
    const om = newClient();
    const made = await Promise.all(
      range(40).map((n) => om.datasets.put([{ n }], 'log', { attributes: { [n]: true }, tag: `t${n}` })),
    );

    const rows = await om.datasets.get('log');
    expect(sorted(rows.map(({ n }) => n))).toEqual(range(40));
    for (const [n, { version, tags, attributes }] of made.entries()) {
      const own = await om.datasets.get(`log@t${n}`);
      expect([own.at(-1), own, tags, attributes[n]]).toEqual([
        { n },
        rows.slice(0, own.length),
        [`t${n}`],
        true,
      ]);
      expect((await om.datasets.revisions('log'))[own.length - 1].id).toBe(version);
    }
    expect(Object.keys((await om.datasets.metadata('log')).attributes)).toHaveLength(40);
    const puts = (await collected(om.access.audit())).filter(
      ({ operation }) => operation === 'StoreService.Put',
    );
    expect(puts).toHaveLength(40);
  });

  it('are not failed by one among them that is refused', async () => {
    const om = newClient();
    await om.datasets.put([{ n: -1 }], 'log');
    const outcomes = await Promise.allSettled(
      range(30).map((n) => om.datasets.put([{ n: n % 10 === 5 ? 'text' : n }], 'log')),
    );

    expect(outcomes.flatMap(({ reason }, n) => (reason ? [[n, reason.code]] : []))).toEqual(
      [5, 15, 25].map((n) => [n, 'failed_precondition']),
    );
    expect(sorted((await om.datasets.get('log')).map(({ n }) => n))).toEqual([
      -1,
      ...range(30).filter((n) => n % 10 !== 5),
    ]);
  });

  it('apply a repeated request once', async () => {
    const om = newClient();
    const send = (n) => om.streams.put({ n: n % 3 }, 'events', { requestId: `request ${n % 3}` });
    const made = [...(await Promise.all(range(30).map(send))), await send(0)];

    expect(new Set(made.map(({ version }) => version)).size).toBe(3);
    expect(sorted((await om.streams.get('events')).map(({ n }) => n))).toEqual([0, 1, 2]);
  });

  it('may change the type of a column that was blank, and replace the table', async () => {
    const om = newClient();
    const rowOf = (n) => ({ n, note: n < 10 ? NaN : `note ${n}` });
    const put = (n) => om.datasets.put([rowOf(n)], 'log', { append: n !== 25 });
    const made = await Promise.all(range(30).map(put));

    for (const [n, { version }] of made.entries()) {
      const rows = await om.datasets.get(`log@${version}`);
      const hasText = rows.some(({ note }) => typeof note === 'string');
      expect(rows.at(-1).n).toBe(n);
      expect(rows).toEqual(
        rows.map((row) => (hasText && row.n < 10 ? { n: row.n, note: null } : rowOf(row.n))),
      );
    }
  });

  it("keep the others' rows out of an export of one version", async () => {
    const om = newClient();
    const other = newClient();
    const made = await Promise.all(range(20).map((n) => om.datasets.put([{ n }], 'log')));

    await om.datasets.promote(`log@${made[9].version}`, other.datasets);

    expect(await other.datasets.get('log')).toEqual(await om.datasets.get(`log@${made[9].version}`));
  });
});

it('a row keeps the values that are easily lost', async () => {
  const om = newClient();
  const rows = [0, -0, NaN, Infinity, 5e-324, 0, -0].map((float, n) => ({
    float,
    integer: n % 2 ? -(2n ** 63n) : 2n ** 63n - 1n,
    text: n % 2 ? '\uFEFF\0😀' : '',
  }));
  await om.datasets.put(rows, 'at once');
  for (const row of rows) await om.datasets.put([row], 'one by one');

  for (const name of ['at once', 'one by one']) expect(await om.datasets.get(name)).toEqual(rows);
});

it.each([
  ['text that is not JSON', { type: 'json' }, ['{"a":']],
  ['half a surrogate pair', { type: 'json' }, ['"\\ud800"']],
  ['a decimal that is no number', { type: 'decimal' }, ['1.2.3']],
])('a segment that comes with a put is refused for %s', async (_fault, column, cells) => {
  const om = newClient();
  await expect(putSegment(om, 'bad', column, encodeSegment([column], [cells]))).rejects.toThrow(
    /segment .* not valid/,
  );
  expect(await om.datasets.exists('bad')).toBe(false);
});

it('a small segment that stands for very many rows is stored as it came', async () => {
  const om = newClient();
  const segment = encodeSegment([{ type: 'int64' }], [Array(300_000).fill(null)]);
  expect(segment.length).toBeLessThan(2000);

  const { metadata } = await putSegment(om, 'nulls', { type: 'int64' }, segment);

  const stored = await inDatabase((db) =>
    db.collection('store.segments').findOne({ objectId: new ObjectId(metadata.id) }),
  );
  expect(stored).toMatchObject({ rows: 300_000, blobId: createHash('sha256').update(segment).digest('hex') });
});
