import { type Bytes, concatBytes } from '@ohmline/contracts';
import { randomBytes } from 'node:crypto';
import { chmod, realpath, rename, rm, stat, writeFile } from 'node:fs/promises';
import { Readable } from 'node:stream';

/** A file in the store. Nothing is downloaded until it is read. */
export class StoredFile implements AsyncIterable<Uint8Array> {
  constructor(
    readonly size: number,
    private readonly open: (reusesMemory?: boolean) => AsyncIterator<Uint8Array>,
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
    return saveBytes({ [Symbol.asyncIterator]: () => this.open(true) }, path);
  }
}

/** A download that fails leaves no half of a file. One that succeeds keeps the permissions and any link at `path`. */
export async function saveBytes(bytes: Bytes, path: string): Promise<void> {
  const existing = await stat(path).catch(() => undefined);
  // It asks for a chunk only once the one before is written.
  const write = (target: string): Promise<void> => writeFile(target, bytes, { mode: existing?.mode });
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
