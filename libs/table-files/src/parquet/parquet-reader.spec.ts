// Layouts that pyarrow does not write. python/tests/test_columnar_files.py has all that it does.

import { toPlainJson } from '@ohmline/contracts';
import { parquetMetadata } from 'hyparquet';
import { ByteWriter, parquetWriteBuffer } from 'hyparquet-writer';
import { writeMetadata } from 'hyparquet-writer/src/metadata.js';
import { read } from '../../test/reading.js';

const group = (name, repetition_type, converted_type?) => ({
  name,
  repetition_type,
  converted_type,
  num_children: 1,
});
const leaf = (name, repetition_type = 'REQUIRED') => ({ name, repetition_type, type: 'INT32' });
const ROOT = { name: 'root', num_children: 1 };
const LISTS = [[1, 2], [], [3]];

/** Writes a column, and then describes its pages with another schema or codec. */
function written(
  schema,
  data,
  { as = schema, codec = 'UNCOMPRESSED', compress = (page) => page, named = codec },
) {
  const file = parquetWriteBuffer({
    schema: [ROOT, ...schema],
    columnData: [{ name: 'x', data }],
    statistics: false,
    codec,
    compressors: { [codec]: compress },
  });
  const footer = parquetMetadata(file);
  for (const { meta_data: chunk } of footer.row_groups[0].columns) chunk.codec = named;
  const writer = new ByteWriter();
  writeMetadata(writer, { ...footer, schema: [ROOT, ...as] });
  const pages = file.slice(0, -8 - footer.metadata_length);
  return Buffer.concat([pages, writer.getBuffer(), 'PAR1'].map((part) => Buffer.from(part)));
}

const valuesIn = async (file) =>
  JSON.parse(toPlainJson((await read(file, 'parquet')).rows.map(({ x }) => x)));
const inStructs = (name) => LISTS.map((list) => list.map((value) => ({ [name]: value })));

it.each([
  ['a list of two levels', [group('x', 'REQUIRED', 'LIST'), leaf('item', 'REPEATED')], LISTS],
  ['a repeated field alone', [leaf('x', 'REPEATED')], LISTS],
  [
    "Avro's list of structs",
    [group('x', 'REQUIRED', 'LIST'), group('array', 'REPEATED'), leaf('n')],
    inStructs('n'),
  ],
  [
    "Thrift's list of structs",
    [group('x', 'REQUIRED', 'LIST'), group('x_tuple', 'REPEATED'), leaf('n')],
    inStructs('n'),
  ],
  ['a repeated group alone', [group('x', 'REPEATED'), leaf('n')], inStructs('n')],
  [
    'a map without values',
    [group('x', 'REQUIRED', 'MAP'), group('key_value', 'REPEATED'), leaf('key')],
    LISTS,
  ],
])('reads %s', async (_layout, as, expected) => {
  const list = [group('x', 'REQUIRED', 'LIST'), group('list', 'REPEATED'), leaf('element')];
  expect(await valuesIn(written(list, LISTS, { as }))).toEqual(expected);
});

/** An LZ4 block that has only literal bytes. */
const block = (page) => Buffer.from([0xf0, page.length - 15, ...page]);
const framed = (page) => Buffer.from([0, 0, 0, page.length, 0, 0, 0, page.length + 2, ...block(page)]);

it.each([
  ['a bare block', block],
  ["Hadoop's frames", (page) => Buffer.concat([page.subarray(0, 20), page.subarray(20)].map(framed))],
])('reads legacy LZ4 as %s', async (_form, compress) => {
  const numbers = [...Array(10).keys()];
  expect(await valuesIn(written([leaf('x')], numbers, { codec: 'LZ4', compress }))).toEqual(numbers);
});

it('takes a time with the annotation of an old writer for one in UTC', async () => {
  const count = { ...leaf('x'), type: 'INT64' };
  const file = written([count], [1500n], { as: [{ ...count, converted_type: 'TIMESTAMP_MILLIS' }] });
  expect(await valuesIn(file)).toEqual(['1970-01-01T00:00:01.500Z']);
});

it('reads geometries as well-known text', async () => {
  const square = [
    [
      [0, 0],
      [1, 0.5],
      [1, 1],
      [0, 0],
    ],
  ];
  const data = [
    { type: 'Point', coordinates: [8.5, 47.4, 408] },
    {
      type: 'MultiPoint',
      coordinates: [
        [1, 2],
        [3, 4],
      ],
    },
    { type: 'MultiPolygon', coordinates: [square] },
    { type: 'GeometryCollection', geometries: [{ type: 'LineString', coordinates: [] }] },
  ];
  expect(await valuesIn(parquetWriteBuffer({ columnData: [{ name: 'x', data, type: 'GEOMETRY' }] }))).toEqual(
    [
      'POINT Z (8.5 47.4 408)',
      'MULTIPOINT (1 2, 3 4)',
      'MULTIPOLYGON (((0 0, 1 0.5, 1 1, 0 0)))',
      'GEOMETRYCOLLECTION (LINESTRING EMPTY)',
    ],
  );
});

it('reads an interval', async () => {
  const bytes = { name: 'x', repetition_type: 'REQUIRED', type: 'FIXED_LEN_BYTE_ARRAY', type_length: 12 };
  const value = new Uint8Array(Uint32Array.of(13, 2, 3_723_004).buffer);
  const file = written([bytes], [value], { as: [{ ...bytes, converted_type: 'INTERVAL' }] });
  expect(await valuesIn(file)).toEqual(['1 year 1 month 2 days 01:02:03.004']);
});

it.each([
  [{ named: 'LZO' }, 'the codec LZO is not read'],
  [{ as: [{ ...leaf('x'), converted_type: 'UTF8' }] }, 'the type STRING is not read from INT32'],
  [
    { as: [{ ...group('x', 'REQUIRED'), logical_type: { type: 'VARIANT' } }, leaf('value')] },
    'the type VARIANT is not read',
  ],
])('refuses by name what it cannot read: %#', async (change, cause) => {
  await expect(read(written([leaf('x')], [1], change), 'parquet')).rejects.toThrow(
    `in the column "x", ${cause}`,
  );
});
