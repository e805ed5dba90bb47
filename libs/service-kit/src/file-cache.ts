import { rm } from 'node:fs/promises';

/** A file takes at least a block of the disk, and an entry in memory. */
const MIN_FILE_BYTES = 64 * 1024;

interface Entry {
  path: Promise<string>;
  size: number;
  users: number;
}

export interface CachedFile {
  path: string;
  /** Call it once. */
  release: () => Promise<void>;
}

/** Local files whose content never changes. Past its limit, those that have been unused for longest are removed. */
export class FileCache {
  /** Least recently used first. */
  private readonly entries = new Map<string, Entry>();
  /** Also of the files that are still being written. */
  size = 0;
  /** The part of that which cannot be removed now. */
  sizeInUse = 0;

  constructor(private readonly maxBytes: number) {}

  has(key: string): boolean {
    return this.entries.has(key);
  }

  /**
   * The file stays until it is released, even where that takes the cache over its limit.
   * @param write Makes the file and gives its path. Callers that want the same key meanwhile share the one call.
   */
  async acquire(key: string, size: number, write: () => Promise<string>): Promise<CachedFile> {
    const entry = this.entries.get(key) ?? this.add(key, Math.max(size, MIN_FILE_BYTES), write);
    this.entries.delete(key);
    this.entries.set(key, entry);
    if (entry.users++ === 0) this.sizeInUse += entry.size;
    const release = (): Promise<void> => {
      if (--entry.users === 0) this.sizeInUse -= entry.size;
      return this.evict();
    };
    try {
      return { path: await entry.path, release };
    } catch (error) {
      await release();
      throw error;
    }
  }

  private add(key: string, size: number, write: () => Promise<string>): Entry {
    this.size += size;
    const path = this.evict()
      .then(write)
      .catch((error: unknown) => {
        this.entries.delete(key);
        this.size -= size;
        throw error;
      });
    return { path, size, users: 0 };
  }

  private async evict(): Promise<void> {
    for (const [key, entry] of this.entries) {
      if (this.size <= this.maxBytes) return;
      if (entry.users > 0) continue;
      this.entries.delete(key);
      this.size -= entry.size;
      await rm(await entry.path, { force: true });
    }
  }
}
