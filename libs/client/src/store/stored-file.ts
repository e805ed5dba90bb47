import { type Bytes, concatBytes } from '@ohmline/contracts';
import { randomBytes } from 'node:crypto';
import { createWriteStream } from 'node:fs';
import { chmod, realpath, rename, rm, stat } from 'node:fs/promises';
import { Readable } from 'node:stream';
import { pipeline } from 'node:stream/promises';

/** A file in the store. Nothing is downloaded until it is read. */
export class StoredFile implements AsyncIterable<Uint8Array> {
  constructor(
    readonly size: number,
    private readonly open: () => AsyncIterator<Uint8Array>,
  ) {}

  [Symbol.asyncIterator](): AsyncIterator<Uint8Array> {
    return this.open();
  }

  stream(): Readable {
    return Readable.from(this, { objectMode: false });
  }

  bytes(): Promise<Buffer> {
    return concatBytes(this);
  }

  async text(): Promise<string> {
    return (await this.bytes()).toString();
  }

  save(path: string): Promise<void> {
    return saveBytes(this, path);
  }
}

/** A download that fails leaves no half of a file. One that succeeds keeps the permissions and any link at `path`. */
export async function saveBytes(bytes: Bytes, path: string): Promise<void> {
  const existing = await stat(path).catch(() => undefined);
  const write = (target: string): Promise<void> =>
    pipeline(
      Readable.from(bytes, { objectMode: false }),
      createWriteStream(target, { mode: existing?.mode }),
    );
  // A device or a pipe, such as /dev/stdout, must be written to and not replaced.
  if (existing && !existing.isFile()) return write(path);
  const target = existing ? await realpath(path) : path;
  const partial = `${target}.${randomBytes(4).toString('hex')}.partial`;
  try {
    await write(partial);
    if (existing) await chmod(partial, existing.mode);
    await rename(partial, target);
  } catch (error) {
    await rm(partial, { force: true });
    throw error;
  }
}
