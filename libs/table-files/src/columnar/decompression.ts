import { Decompress } from 'fzstd';
import lz4 from 'lz4js';

/** No page or buffer is unpacked to more. */
export const MAX_UNPACKED_BYTES = 2 ** 30;
const LZ4_FRAME_SIGNATURE = 0x184d2204;
const HAS_CONTENT_SIZE = 0x08;
const HAS_BLOCK_CHECKSUMS = 0x10;

export function unzstd(packed: Uint8Array, maxBytes = MAX_UNPACKED_BYTES): Uint8Array {
  const chunks: Uint8Array[] = [];
  let size = 0;
  const stream = new Decompress((chunk) => {
    if ((size += chunk.length) > maxBytes) throw new RangeError(`ZSTD data unpack to over ${maxBytes} bytes`);
    chunks.push(chunk);
  });
  stream.push(packed, true);
  return new Uint8Array(Buffer.concat(chunks));
}

export function unlz4Block(packed: Uint8Array, size: number): Uint8Array {
  const bytes = new Uint8Array(size);
  if (lz4.decompressBlock(packed, bytes, 0, packed.length, 0) === size) return bytes;
  throw new RangeError('LZ4 data are damaged');
}

/** The library's own reader looks for a block's checksum in the wrong place, and then gives other bytes. */
export function unlz4Frame(packed: Uint8Array): Uint8Array {
  const view = new DataView(packed.buffer, packed.byteOffset, packed.length);
  if (view.getUint32(0, true) !== LZ4_FRAME_SIGNATURE) throw new RangeError('LZ4 data are damaged');
  const flags = view.getUint8(4);
  const checksumBytes = flags & HAS_BLOCK_CHECKSUMS ? 4 : 0;
  const blocks: { start: number; length: number; isPacked: boolean }[] = [];
  for (let at = flags & HAS_CONTENT_SIZE ? 15 : 7; view.getUint32(at, true) !== 0;) {
    const length = view.getUint32(at, true) % 2 ** 31;
    blocks.push({ start: at + 4, length, isPacked: view.getInt32(at, true) > 0 });
    at += 4 + length + checksumBytes;
  }
  const blockBytes = 2 ** (8 + 2 * ((view.getUint8(5) >> 4) & 7));
  const bytes = new Uint8Array(Math.min(blocks.length * blockBytes, 255 * packed.length));
  let size = 0;
  for (const { start, length, isPacked } of blocks) {
    if (!isPacked) bytes.set(packed.subarray(start, start + length), size);
    size = isPacked ? lz4.decompressBlock(packed, bytes, start, length, size) : size + length;
  }
  if (size > bytes.length) throw new RangeError('LZ4 data are damaged');
  return bytes.subarray(0, size);
}

/** Hadoop puts two sizes before each block. Other writers have given a bare block the same name. */
export function unlz4Legacy(packed: Uint8Array, size: number): Uint8Array {
  const view = new DataView(packed.buffer, packed.byteOffset, packed.length);
  const blocks: [packed: Uint8Array, size: number][] = [];
  let at = 0;
  while (at + 8 <= packed.length) {
    const end = at + 8 + view.getUint32(at + 4);
    blocks.push([packed.subarray(at + 8, end), view.getUint32(at)]);
    at = end;
  }
  const isFramed = at === packed.length && blocks.reduce((sum, [, each]) => sum + each, 0) === size;
  return isFramed ? Buffer.concat(blocks.map((block) => unlz4Block(...block))) : unlz4Block(packed, size);
}
