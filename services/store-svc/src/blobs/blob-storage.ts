import type { Bytes } from '@ohmline/contracts';

/** Where the bytes of blobs lie. A key is written once, and never changes. */
export abstract class BlobStorage {
  /** @returns The key of what was written. */
  abstract write(bytes: Bytes): Promise<string>;

  abstract read(key: string, offset: number): AsyncIterable<Uint8Array>;

  abstract remove(key: string): Promise<void>;

  /** The keys, of complete and of interrupted writes, that nothing has been written to since `time`. */
  abstract keysIdleSince(time: Date): AsyncIterable<string>;
}
