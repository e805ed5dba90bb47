import { randomUUID } from 'node:crypto';
import { existsSync, rmSync, writeFileSync } from 'node:fs';
import { readdir, stat } from 'node:fs/promises';
import { join } from 'node:path';

const MARK_PREFIX = '.used-by-';
const RENEW_MS = 5000;
/** The mark of a worker that has died counts no longer than this. */
const MARK_LIFE_MS = 60_000;

/** A folder of the cache. While it has users here, a file in it tells all workers not to evict it. */
export class CacheFolder {
  private readonly mark: string;
  private users = 0;
  private renewal?: NodeJS.Timeout;

  constructor(readonly path: string) {
    this.mark = join(path, MARK_PREFIX + randomUUID());
  }

  /** False also if somebody has deleted the folder. */
  get isRetained(): boolean {
    return this.users > 0 && existsSync(this.mark);
  }

  retain(): void {
    if (this.users++ > 0) return;
    this.writeMark();
    this.renewal = setInterval(() => this.writeMark(), RENEW_MS).unref();
  }

  /** Removing the mark sets the folder's time of change, which so is the time of its last use. */
  release(): void {
    if (--this.users > 0) return;
    clearInterval(this.renewal);
    rmSync(this.mark, { force: true });
  }

  private writeMark(): void {
    try {
      writeFileSync(this.mark, '');
    } catch {
      // The folder is gone, and `isRetained` says so.
    }
  }
}

/** The folders that a task, a runner or a build is using. */
export class Lease {
  readonly folders = new Set<CacheFolder>();
  private isReleased = false;

  constructor(folders: Iterable<CacheFolder> = []) {
    this.add(folders);
  }

  /** Once it has been released, it takes no more. Work that has been abandoned may still be adding some. */
  add(folders: Iterable<CacheFolder>): void {
    if (this.isReleased) return;
    for (const folder of folders) {
      if (!this.folders.has(folder)) folder.retain();
      this.folders.add(folder);
    }
  }

  release(): void {
    for (const folder of this.folders) folder.release();
    this.folders.clear();
    this.isReleased = true;
  }
}

/** By any worker that shares the cache. */
export async function isInUse(folder: string): Promise<boolean> {
  const names = await readdir(folder).catch(() => []);
  const marks = names.filter((name) => name.startsWith(MARK_PREFIX));
  const times = await Promise.all(marks.map((name) => changeTimeOf(join(folder, name))));
  return times.some((time) => time > Date.now() - MARK_LIFE_MS);
}

/** 0 for what is not there. */
export async function changeTimeOf(path: string): Promise<number> {
  return (await stat(path).catch(() => undefined))?.mtimeMs ?? 0;
}
