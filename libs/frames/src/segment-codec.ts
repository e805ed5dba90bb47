import { parquetMetadata, parquetRead, type SchemaElement } from 'hyparquet';
import { parquetWriteBuffer } from 'hyparquet-writer';
import type { Cell } from './cells.js';
import { fieldName, type FieldType, PHYSICAL_TYPES, typeOf } from './column-types.js';

const ROW_GROUP_ROWS = 100_000;

// The default decoder drops a byte-order mark at the start of a value.
const utf8 = new TextDecoder('utf-8', { ignoreBOM: true });

/** @param cells One array for each column, all of one length. */
export function encodeSegment(columns: readonly FieldType[], cells: readonly Cell[][]): Uint8Array {
  const fields = columns.map((column, position): SchemaElement => ({
    name: fieldName(position),
    repetition_type: 'OPTIONAL',
    ...PHYSICAL_TYPES[typeOf(column)],
  }));
  const buffer = parquetWriteBuffer({
    schema: [{ name: 'segment', num_children: fields.length }, ...fields],
    columnData: fields.map(({ name }, position) => ({ name, data: cells[position] ?? [] })),
    rowGroupSize: ROW_GROUP_ROWS,
  });
  return new Uint8Array(buffer);
}

/** Random access to the bytes of a Parquet file. */
export type SegmentFile = Parameters<typeof parquetRead>[0]['file'];

export type SegmentFooter = ReturnType<typeof parquetMetadata>;

export function toArrayBuffer(bytes: Uint8Array): ArrayBuffer {
  return bytes.buffer.slice(bytes.byteOffset, bytes.byteOffset + bytes.byteLength) as ArrayBuffer;
}

/** Yields the named fields, a row group at a time. */
export async function* decodeSegment(
  file: SegmentFile,
  footer: SegmentFooter,
  fields: readonly string[],
): AsyncGenerator<{ rows: number; cells: Map<string, Cell[]> }> {
  let rowStart = 0;
  for (const group of footer.row_groups) {
    const rows = Number(group.num_rows);
    const cells = new Map(fields.map((field) => [field, new Array<Cell>(rows)]));
    await parquetRead({
      file,
      metadata: footer,
      columns: [...cells.keys()],
      rowStart,
      rowEnd: rowStart + rows,
      utf8: false,
      parsers: { stringFromBytes: (bytes: Uint8Array) => utf8.decode(bytes) },
      onChunk: ({ columnName, columnData, rowStart: chunkStart }) => {
        const target = cells.get(columnName) ?? [];
        for (let row = 0; row < columnData.length; row++) {
          target[chunkStart - rowStart + row] = (columnData[row] as Cell | undefined) ?? null;
        }
      },
    });
    yield { rows, cells };
    rowStart += rows;
  }
}
