// A table's file may come packed by gzip, bzip2, xz or zip.

import {
  type Bytes,
  InvalidArgumentError,
  LimitError,
  messageOf,
  OhmlineError,
  quoteAll,
} from '@ohmline/contracts';
import { createReadStream } from 'node:fs';
import { stat } from 'node:fs/promises';
import { pipeline, Readable, type Transform } from 'node:stream';
import { createGunzip, createGzip } from 'node:zlib';
import { readHead } from '../file-head.js';
import { remedy } from '../file-options.js';

export const PACKING_EXTENSION = /\.(gz|bz2|xz|zip)$/i;
// Without a bound, a small upload could fill the disk. A table seldom packs to less than a twentieth.
const ALWAYS_ALLOWED_BYTES = 256 * 2 ** 20;
const MAX_EXPANSION = 100;

interface Unpacked {
  bytes: AsyncIterable<Uint8Array>;
  /** Of a zip file's member. */
  name?: string;
}

/** By how its first bytes read in hexadecimal. */
const PACKINGS: [signature: RegExp, open: (path: string, member?: string) => Promise<Unpacked>][] = [
  [/^1f8b/, (path) => Promise.resolve({ bytes: through(createGunzip(), createReadStream(path)) })],
  [
    /^425a683\d(?:314159265359|177245385090)/,
    async (path) => ({ bytes: (await import('./bzip2.js')).unbzip2(path) }),
  ],
  [/^fd377a585a00/, async (path) => ({ bytes: (await import('./xz.js')).unxz(path) })],
  [/^504b0(?:304|506)/, openMember],
];

/**
 * Goes by the content, because browsers unpack some downloads and keep their names.
 * @returns Undefined for a file that is not packed.
 */
export async function unpack(path: string, format: string, member?: string): Promise<Unpacked | undefined> {
  const head = (await readHead(path, 10)).toString('hex');
  const [, open] = PACKINGS.find(([signature]) => signature.test(head)) ?? [];
  const isWorkbook = open === openMember && /xlsx(?!\.zip)(?:\.\w+)?$/i.test(format);
  if (member !== undefined && (open !== openMember || isWorkbook))
    throw new InvalidArgumentError('The file is no zip file, and so has no member. Leave that option out.');
  if (!open || isWorkbook) return undefined;
  const { bytes, name } = await open(path, member).catch(refuse);
  return { bytes: bounded(bytes, await allowanceOf(path)), name };
}

export function packedAs(format: string): (bytes: AsyncIterable<Uint8Array>) => AsyncIterable<Uint8Array> {
  const [extension] = PACKING_EXTENSION.exec(format.toLowerCase()) ?? [];
  if (extension === undefined) return (bytes) => bytes;
  if (extension === '.gz') return (bytes: Bytes) => through(createGzip(), Readable.from(bytes));
  throw new InvalidArgumentError(`A file is read from ${extension}, but not written to it. Write .gz.`);
}

/** How many bytes the file may unpack to. */
export async function allowanceOf(path: string): Promise<number> {
  return Math.max(ALWAYS_ALLOWED_BYTES, (await stat(path)).size * MAX_EXPANSION);
}

async function openMember(path: string, wanted?: string): Promise<Unpacked> {
  const zip = await (await import('./zip-reader.js')).ZipReader.open(path);
  // macOS adds a hidden file for each that it packs.
  const names = zip.names.filter((name) => !/\/$|(?:^|\/)(?:__MACOSX\/|\.)/.test(name));
  const [name, other] = wanted === undefined ? names : names.filter((each) => each === wanted);
  async function* bytes(member: string): AsyncGenerator<Uint8Array> {
    try {
      yield* zip.read(member);
    } finally {
      zip.close();
    }
  }
  if (name !== undefined && other === undefined) return { name, bytes: bytes(name) };
  zip.close();
  throw new InvalidArgumentError(
    `The zip file holds ${quoteAll(names)}. ${remedy(`member=${names[0] ?? 'NAME'}`)}`,
  );
}

async function* bounded(bytes: AsyncIterable<Uint8Array>, allowance: number): AsyncGenerator<Uint8Array> {
  try {
    for await (const chunk of bytes) {
      if ((allowance -= chunk.length) < 0)
        throw new LimitError(
          `The file unpacks to over ${MAX_EXPANSION} times its size. Unpack it, and send that.`,
        );
      yield chunk;
    }
  } catch (cause) {
    refuse(cause);
  }
}

function refuse(cause: unknown): never {
  if (cause instanceof OhmlineError) throw cause;
  throw new InvalidArgumentError(`Cannot unpack the file (${messageOf(cause)}). Copy it again, whole.`, {
    cause,
  });
}

function through(transform: Transform, source: Readable): AsyncIterable<Uint8Array> {
  // A failure reaches the caller through the transform.
  return pipeline(source, transform, () => undefined);
}
