// What the SDK and store-svc both do with the bytes of a blob.

import { createHash } from 'node:crypto';
import type { Readable } from 'node:stream';
import { finished } from 'node:stream/promises';
import { type Bytes, peek } from './byte-streams.js';
import { InternalError } from './errors.js';

export interface BlobRef {
  /** The SHA-256 of the content. */
  id: string;
  size: number;
}

/** The most that one request to the object store asks for. */
const RANGE_BYTES = 8 * 2 ** 20;

export function blobOf(content: Uint8Array): BlobRef {
  return { id: createHash('sha256').update(content).digest('hex'), size: content.length };
}

/** Hashes and counts the bytes that pass through it. */
export class BlobMeter {
  private readonly hash = createHash('sha256');
  size = 0;

  get blob(): BlobRef {
    return { id: this.hash.copy().digest('hex'), size: this.size };
  }

  add(chunk: Uint8Array): void {
    this.hash.update(chunk);
    this.size += chunk.length;
  }

  async *measure(bytes: Bytes): AsyncGenerator<Uint8Array> {
    for await (const chunk of bytes) {
      this.add(chunk);
      yield chunk;
    }
  }
}

/** Fails before the last chunk if the bytes are not the blob's, so that no reader takes them for whole. */
export async function* verified(bytes: Bytes, { id, size }: BlobRef): AsyncGenerator<Uint8Array> {
  const meter = new BlobMeter();
  for await (const chunk of meter.measure(bytes)) {
    if (meter.size >= size && meter.blob.id !== id)
      throw new InternalError(
        `The stored blob ${id} has other content. Restore it from a backup or an export.`,
      );
    yield chunk;
  }
}

/**
 * Reads just enough to tell whether there are more than `limit` bytes.
 * @returns `all` gives them from the start. `small` has them in one piece if there are no more than that.
 */
export async function peekBytes(
  bytes: Bytes,
  limit: number,
): Promise<{ small?: Buffer; all: AsyncIterable<Uint8Array> }> {
  let small: Buffer | undefined;
  async function* withHeadJoined(): AsyncGenerator<Uint8Array> {
    let head: Uint8Array[] | undefined = [];
    let size = 0;
    for await (const chunk of bytes) {
      if (head && (size += chunk.length) <= limit) {
        head.push(chunk);
        continue;
      }
      if (head) yield Buffer.concat(head);
      head = undefined;
      yield chunk;
    }
    if (head) yield (small = Buffer.concat(head));
  }
  const { all } = await peek(withHeadJoined());
  return { small, all };
}

export interface Ranges {
  start: number;
  end: number;
  atOnce: number;
  /** The default is 8 MiB, which is also the most. */
  rangeBytes?: number;
  /** Each range is then valid only until the next is asked for, and memory stays level. */
  reusesMemory?: boolean;
}

/**
 * Fetches the ranges from `start` up to `end`, several at once, and gives them in order.
 * @param fetchRange Fills `target` with the bytes from `start` on.
 */
export async function* readRanges(
  { start, end, atOnce, rangeBytes = RANGE_BYTES, reusesMemory }: Ranges,
  fetchRange: (start: number, target: Buffer, signal: AbortSignal) => Promise<void>,
): AsyncGenerator<Uint8Array> {
  const ahead: Promise<Buffer>[] = [];
  const departure = new AbortController();
  const step = Math.min(rangeBytes, RANGE_BYTES);
  let spare: Buffer | undefined;
  try {
    for (let next = start; next < end || ahead.length > 0;) {
      for (; next < end && ahead.length < atOnce; next += step) {
        const size = Math.min(step, end - next);
        const target = spare?.subarray(0, size) ?? Buffer.allocUnsafeSlow(size);
        spare = undefined;
        const range = fetchRange(next, target, departure.signal).then(() => target);
        // Its failure is thrown when its turn comes.
        range.catch(() => undefined);
        ahead.push(range);
      }
      const range = await (ahead.shift() as Promise<Buffer>);
      yield range;
      if (reusesMemory) spare = range;
    }
  } finally {
    if (ahead.length > 0) departure.abort();
  }
}

/** @returns Whether the bytes are exactly as many as `target` holds. */
export async function fill(target: Buffer, body: Readable): Promise<boolean> {
  let size = 0;
  // Iterating would pause and resume the socket for each chunk.
  body.on('data', (chunk: Buffer) => {
    if (size < target.length) chunk.copy(target, size);
    size += chunk.length;
  });
  await finished(body);
  return size === target.length;
}
