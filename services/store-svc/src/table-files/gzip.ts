import { type Bytes, InvalidArgumentError, LimitError, messageOf } from '@ohmline/contracts';
import { createReadStream } from 'node:fs';
import { stat } from 'node:fs/promises';
import { pipeline, Readable, type Transform } from 'node:stream';
import { createGunzip, createGzip } from 'node:zlib';
import { readHead } from './file-head.js';

export const GZIP_EXTENSION = /\.gz$/i;
const SIGNATURE = Buffer.from([0x1f, 0x8b]);
// Without a bound, a small upload could fill the disk. A table seldom packs to less than a twentieth.
const ALWAYS_ALLOWED_BYTES = 256 * 2 ** 20;
const MAX_EXPANSION = 100;

/** Goes by the content, because browsers unpack some downloads and keep their names. */
export async function isGzipped(path: string): Promise<boolean> {
  return SIGNATURE.equals(await readHead(path, SIGNATURE.length));
}

export async function* gunzipped(path: string): AsyncGenerator<Uint8Array> {
  let allowance = Math.max(ALWAYS_ALLOWED_BYTES, (await stat(path)).size * MAX_EXPANSION);
  try {
    for await (const chunk of through(createGunzip(), createReadStream(path))) {
      if ((allowance -= chunk.length) < 0) break;
      yield chunk;
    }
  } catch (cause) {
    throw new InvalidArgumentError(`Cannot unpack the file (${messageOf(cause)}). Copy it again, whole.`, {
      cause,
    });
  }
  if (allowance < 0)
    throw new LimitError(
      `The file unpacks to over ${MAX_EXPANSION} times its size. Unpack it, and send that.`,
    );
}

export function gzipped(bytes: Bytes): AsyncIterable<Uint8Array> {
  return through(createGzip(), Readable.from(bytes));
}

function through(transform: Transform, source: Readable): AsyncIterable<Uint8Array> {
  // A failure reaches the caller through the transform.
  return pipeline(source, transform, () => undefined);
}
