import { Inject, Injectable, type OnApplicationShutdown } from '@nestjs/common';
import type { Bytes } from '@ohmline/contracts';
import { SETTINGS } from '@ohmline/service-kit';
import { randomUUID } from 'node:crypto';
import { createWriteStream, mkdirSync, mkdtempSync, realpathSync, rmSync } from 'node:fs';
import { rm } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { Readable } from 'node:stream';
import { pipeline } from 'node:stream/promises';

import type { StoreSettings } from '../settings.js';

/** The service's folder on local disk. Nothing in it outlives the process. */
@Injectable()
export class Scratch implements OnApplicationShutdown {
  readonly folder: string;

  constructor(@Inject(SETTINGS) { cacheDir }: StoreSettings) {
    // A folder of its own inside the given one, so that emptying it can hit nothing else.
    const folder = cacheDir ? join(cacheDir, 'ohmline-store') : mkdtempSync(join(tmpdir(), 'ohmline-store-'));
    rmSync(folder, { recursive: true, force: true });
    mkdirSync(folder, { recursive: true, mode: 0o700 });
    this.folder = realpathSync(folder);
  }

  newPath(): string {
    return join(this.folder, randomUUID());
  }

  /** @returns The path of a new file, which the caller removes. */
  async spool(bytes: Bytes): Promise<string> {
    const path = this.newPath();
    try {
      await pipeline(Readable.from(bytes, { objectMode: false }), createWriteStream(path));
    } catch (error) {
      await this.remove(path);
      throw error;
    }
    return path;
  }

  async remove(path: string): Promise<void> {
    await rm(path, { recursive: true, force: true });
  }

  async onApplicationShutdown(): Promise<void> {
    await this.remove(this.folder);
  }
}
