// A column lies in a Parquet file as a row of pages in each row group. They are read one at a time.

import type { ColumnMetaData, PageHeader } from 'hyparquet';
import { parquetHeader } from 'hyparquet/src/column.js';
import { snappyUncompress } from 'hyparquet/src/snappy.js';
import { fstatSync, readSync } from 'node:fs';
import { brotliDecompressSync, crc32, gunzipSync } from 'node:zlib';
import { MAX_UNPACKED_BYTES, unlz4Block, unlz4Legacy, unzstd } from '../columnar/decompression.js';

/** A header is short, but for the statistics in it. */
const HEADER_SIZES = [2 ** 10, 2 ** 16, 2 ** 24];

const CODECS: Partial<Record<string, (packed: Uint8Array, size: number) => Uint8Array>> = {
  UNCOMPRESSED: (packed) => packed,
  SNAPPY(packed, size) {
    const bytes = new Uint8Array(size);
    snappyUncompress(packed, bytes);
    return bytes;
  },
  GZIP: (packed, size) => gunzipSync(packed, { maxOutputLength: size }),
  BROTLI: (packed, size) => brotliDecompressSync(packed, { maxOutputLength: size }),
  ZSTD: unzstd,
  LZ4: unlz4Legacy,
  LZ4_RAW: unlz4Block,
};

export interface Page {
  header: PageHeader;
  /** Reads the page as it lies in the file. */
  read: () => Uint8Array;
}

/** A file's descriptor, or its content. */
export type ParquetFile = number | Uint8Array;

export function* pagesOf(file: ParquetFile, chunk: ColumnMetaData): Generator<Page> {
  const size = typeof file === 'number' ? fstatSync(file).size : file.length;
  // Writers give the offset of a page that they did not write as 0, or leave it out.
  let offset = Math.min(
    ...[chunk.dictionary_page_offset, chunk.data_page_offset].map(Number).filter((each) => each > 0),
  );
  // The chunk's size in bytes is wrong in old files, so its values are counted.
  for (let values = Number(chunk.num_values); values > 0;) {
    const { header, start } = headerAt(file, offset, size);
    const end = start + header.compressed_page_size;
    if (!(start <= end && end <= size)) throw new RangeError('a page goes past the end of the file');
    values -= (header.data_page_header ?? header.data_page_header_v2)?.num_values ?? 0;
    yield { header, read: () => checked(bytesAt(file, start, end), header) };
    offset = end;
  }
}

/** The result has a buffer of its own, so that reading past its end fails. */
export function unpacked(packed: Uint8Array, size: number, codec: string | undefined): Uint8Array {
  const unpack = CODECS[codec ?? ''];
  if (!unpack) throw new Error(`the codec ${codec ?? 'of a later Parquet'} is not read`);
  if (!(size >= 0 && size <= MAX_UNPACKED_BYTES)) throw new RangeError(`a page unpacks to ${size} bytes`);
  const bytes = size === 0 ? new Uint8Array() : unpack(packed, size);
  if (bytes.length !== size) throw new RangeError('a page does not have the size that its header gives');
  return bytes.buffer.byteLength === size ? bytes : new Uint8Array(bytes);
}

function headerAt(file: ParquetFile, offset: number, size: number): { header: PageHeader; start: number } {
  for (const length of offset < size ? HEADER_SIZES : []) {
    const reader = {
      view: new DataView(bytesAt(file, offset, Math.min(offset + length, size)).buffer),
      offset: 0,
    };
    try {
      return { header: parquetHeader(reader), start: offset + reader.offset };
    } catch {
      // The header may be longer.
    }
  }
  throw new RangeError("a page's header is damaged");
}

function bytesAt(file: ParquetFile, start: number, end: number): Uint8Array {
  if (typeof file !== 'number') return new Uint8Array(file.subarray(start, end));
  const bytes = new Uint8Array(end - start);
  readSync(file, bytes, 0, bytes.length, start);
  return bytes;
}

function checked(bytes: Uint8Array, { crc }: PageHeader): Uint8Array {
  if (crc === undefined || crc >>> 0 === crc32(bytes)) return bytes;
  throw new RangeError('a page does not have the checksum that its header gives');
}
