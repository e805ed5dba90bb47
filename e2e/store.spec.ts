import { createReadStream } from 'node:fs';
import { Readable } from 'node:stream';
import { AlreadyExistsError, NdArray, NotFoundError } from 'ohmline';
import { newClient, python } from './support/shared.js';

const text = async (store, name) => (await store.get(name))?.text();

describe.each(['datasets', 'models', 'scripts', 'jobs'])('om.%s', (storeName) => {
  it('keeps every version, by id, tag and distance', async () => {
    const store = newClient()[storeName];
    const first = await store.put(Buffer.from('1'), 'it');
    await store.put(Buffer.from('2'), 'it', { tag: 'staging' });
    await store.put(Buffer.from('3'), 'it');
    const names = [
      'it',
      'it@latest',
      'it^',
      'it^^',
      'it@staging',
      'it@staging^',
      `it@${first.version}`,
      'it^^^',
      'it@no',
    ];
    expect(await Promise.all(names.map((name) => text(store, name)))).toEqual([
      ...'3321211',
      undefined,
      undefined,
    ]);

    await store.tag('it', 'staging');
    const renamed = await store.rename('it', 'other');
    expect(renamed).toMatchObject({ id: first.id, name: 'other', prefix: store.prefix, tags: ['staging'] });
    expect((await store.revisions('other')).map(({ number, tags }) => [number, ...tags])).toEqual([
      [1],
      [2],
      [3, 'staging'],
    ]);
    expect(await store.list()).toEqual(['other']);
  });
});

describe('metadata', () => {
  it('merges attributes on put, and lets two writers of different keys both win', async () => {
    const { datasets } = newClient();
    await datasets.put({}, 'it', { attributes: { owner: 'a', nested: { kept: 1, gone: 2 } } });
    await datasets.put({}, 'it', { attributes: { nested: { added: 3 }, '$a.b': NaN } });
    const one = await datasets.metadata('it');
    const other = await datasets.metadata('it');
    one.attributes.owner = 'b';
    delete other.attributes.nested.gone;
    await Promise.all([one.save(), other.save()]);
    expect((await datasets.metadata('it')).attributes).toEqual({
      owner: 'b',
      nested: { kept: 1, added: 3 },
      '$a.b': NaN,
    });
    expect((await datasets.put({}, 'it', { attributes: {} })).attributes).toEqual({});
  });

  it('says where the data lies', async () => {
    const { datasets } = newClient();
    const values = [[{ x: 1 }], { a: 1 }, Buffer.from('x'), new Float32Array(1), new URL('s3://lake/raw')];
    const stored = await Promise.all(values.map((value, name) => datasets.put(value, String(name))));
    expect(stored.map(({ kind, location }) => `${kind} ${location}`)).toEqual([
      'pandas.dfrows segments',
      'python.data segments',
      'python.file file',
      'ndarray.bin file',
      'uri.reference uri',
    ]);
    expect(await datasets.get('4')).toBe('s3://lake/raw');
  });

  it("gives help from the docs attribute, or else the backend's", async () => {
    const { datasets } = newClient();
    await datasets.put([{ x: 1 }], 'it');
    expect(await datasets.help('it')).toContain('put appends rows');
    await datasets.put([{ x: 1 }], 'it', { attributes: { docs: 'Sales by day' } });
    expect(await datasets.help('it')).toBe('Sales by day');
  });

  it('of a missing name is null, and only a forced drop passes over it', async () => {
    const { datasets } = newClient();
    expect([
      await datasets.get('no'),
      await datasets.metadata('no'),
      await datasets.drop('no', { force: true }),
    ]).toEqual([null, null, false]);
    await expect(datasets.drop('no')).rejects.toThrow(NotFoundError);
  });
});

describe('list', () => {
  const { datasets } = newClient();
  const NAMES = ['.hidden', '_temp', 'a+b', 'a.b', 'a/b', 'aXb', `${'a'.repeat(400)}!`];
  beforeAll(() =>
    Promise.all(NAMES.map((name) => datasets.put(name === 'a/b' ? [{ x: 1 }] : Buffer.from(name), name))),
  );

  it.each([
    [{}, NAMES.slice(2)],
    [{ pattern: 'a.b' }, ['a.b']],
    [{ pattern: 'a?b' }, ['a+b', 'a.b', 'a/b', 'aXb']],
    [{ pattern: '*/*' }, ['a/b']],
    [{ regexp: '[A-Z]' }, ['aXb']],
    [{ regexp: '^(a+)+$' }, []],
    [{ kind: 'pandas.dfrows' }, ['a/b']],
    [{ pattern: '*e*', hidden: true }, ['.hidden']],
    [{ pattern: '*e*', includeTemp: true }, ['_temp']],
  ])('takes %j', async (options, expected) => {
    expect(await datasets.list(options)).toEqual(expected);
  });

  it('pages, also with metadata', async () => {
    const pages = [];
    for await (const page of datasets.pages({ pageSize: 2, raw: true }))
      pages.push(page.map(({ name }) => name));
    expect(pages).toEqual([NAMES.slice(2, 4), NAMES.slice(4, 6), NAMES.slice(6)]);
  });

  it.each(['(a', '(?=a)', '(a{1000}){1000}'])('refuses the regexp %s', async (regexp) => {
    await expect(datasets.list({ regexp })).rejects.toThrow('Cannot use the pattern');
  });
});

describe('names', () => {
  it('that differ never share storage', async () => {
    const { datasets } = newClient();
    const names = [
      'a/b',
      'a.b',
      'a_b',
      'a b',
      'A/B',
      'a//b',
      '../a/b',
      'a/b/',
      'a/b ',
      'é',
      'e\u0301',
      '🐧',
      '$where',
      '__proto__',
      '%2F',
    ];
    await Promise.all(names.map((name) => datasets.put([{ name }], name)));
    expect(await Promise.all(names.map((name) => datasets.get(name)))).toEqual(
      names.map((name) => [{ name }]),
    );
  });

  it('are not taken over by a rename', async () => {
    const { datasets } = newClient();
    await Promise.all(['a', 'b'].map((name) => datasets.put(Buffer.from(name), name)));
    await expect(datasets.rename('a', 'b')).rejects.toThrow(AlreadyExistsError);
    expect(await text(datasets, 'b')).toBe('b');
  });
});

describe('a stream', () => {
  it('of text is stored as a file', async () => {
    const { datasets } = newClient();
    await datasets.put(Readable.from(['é', Buffer.from('b')]), 'it');
    expect(await text(datasets, 'it')).toBe('éb');
  });

  it.each([
    ['of rows', () => Readable.from([{ x: 1 }]), 'an array at a time'],
    ['that turns to rows', () => Readable.from([Buffer.alloc(2 ** 21), { x: 1 }]), 'an array at a time'],
    ['of a missing file', () => createReadStream('/no/such/file'), 'ENOENT'],
  ])('%s is refused, and nothing is stored', async (_case, open, message) => {
    const { datasets } = newClient();
    await expect(datasets.put(open(), 'it')).rejects.toThrow(message);
    expect(await datasets.list()).toEqual([]);
  });
});

it('a missing file to import is an error that the caller can catch', async () => {
  const om = newClient();
  await expect(om.datasets.importFile('/no/such.csv', 'it')).rejects.toThrow('ENOENT');
  await expect(om.importArchive('/no/such.tar')).rejects.toThrow('ENOENT');
});

it('moves a tag in one step', async () => {
  const { models } = newClient();
  const versions = await Promise.all(
    [...'abcd'].map((content) => models.put(Buffer.from(content), 'm', { tag: 'production' })),
  );
  const moves = versions.flatMap(({ version }) =>
    [1, 2, 3].map(() => models.tag(`m@${version}`, 'production')),
  );
  const looks = moves.map((move) => move.then(() => models.exists('m@production')));
  expect(new Set(await Promise.all(looks))).toEqual(new Set([true]));
  expect((await models.revisions('m')).flatMap(({ tags }) => tags)).toEqual(['production']);
});

it('appends documents, and each item of a list of lists', async () => {
  const { datasets } = newClient();
  const large = { text: 'x'.repeat(300_000) };
  for (const document of [{ a: 1n }, [1, 2], [[3], [4]], large]) await datasets.put(document, 'it');
  expect(await datasets.get('it')).toEqual([{ a: 1n }, [1, 2], [3], [4], large]);
});

it('shares arrays with Python', async () => {
  const om = newClient();
  await om.datasets.put(new NdArray(new BigInt64Array([1n, 2n, 3n, 4n, 5n, 2n ** 60n]), [2, 3]), 'ints');
  await om.datasets.put(new NdArray([true, false]), 'flags');
  const code = `import numpy
a = om.datasets.get('ints'); om.datasets.put(a.T, 'turned'); om.datasets.put(numpy.array(['🐧']), 'words')
print(a.dtype, a.tolist(), om.datasets.get('flags'))`;
  expect(await python(om, code)).toBe('int64 [[1, 2, 3], [4, 5, 1152921504606846976]] [ True False]\n');
  expect((await om.datasets.get('turned')).toArray()).toEqual([
    [1n, 4n],
    [2n, 5n],
    [3n, 2n ** 60n],
  ]);
  await expect(om.datasets.get('words')).rejects.toThrow('Get it from Python');
});

it.each([
  [new Set([1]), 'Cannot store a value of type Set. Put one of these: an array of rows;'],
  ['plain text', 'Put one of these'],
  ['https://user:hunter2@example.com/file', 'Take any password out'],
])('refuses %p, and says what it takes', async (value, message) => {
  await expect(newClient().datasets.put(value, 'it')).rejects.toThrow(message);
});
