import { createHash } from 'node:crypto';
import { once } from 'node:events';
import { mkdir, mkdtemp, readdir, readFile, rm, stat, symlink, utimes, writeFile } from 'node:fs/promises';
import { basename, join } from 'node:path';
import { Inject, Injectable } from '@nestjs/common';
import { SETTINGS } from '@ohmline/service-kit';
import type { OnOutput, RunnerKind } from '../runners/protocol.js';
import type { WorkerSettings } from '../settings.js';
import { Installer } from './installer.js';

const RECORD = 'environment.json';
const KEEP_UNUSED_MS = 30 * 86_400_000;
const TOUCH_AFTER_MS = 3_600_000;

export interface Environment {
  runner: RunnerKind;
  /** The path of a module, or the name of a Python distribution. */
  entry: string;
  /** Where the installed packages lie. */
  packages: string;
}

/** The task for which something is installed. */
export interface Installation {
  bucket: string;
  onOutput: OnOutput;
  signal: AbortSignal;
}

export type Build = (installer: Installer) => Promise<Environment>;

interface Building {
  done: Promise<Environment>;
  waiters: Set<Installation>;
  stop: AbortController;
}

/**
 * Folders of installed packages, each built once. An installed folder cannot be moved, so it is built
 * under a name of its own and then published by a link. Workers may therefore share the directory.
 */
@Injectable()
export class Environments {
  private readonly building = new Map<string, Building>();

  constructor(
    @Inject(SETTINGS)
    private readonly settings: Pick<WorkerSettings, 'environmentsDir' | 'python' | 'runnerEnv'>,
  ) {}

  /** @param content What decides the folder's content. Buckets share none, because their code could change it. */
  async provide(content: string, build: Build, installation: Installation): Promise<Environment> {
    const { environmentsDir, python } = this.settings;
    const key = JSON.stringify([installation.bucket, content, python, process.versions.modules]);
    const link = join(environmentsDir, createHash('sha256').update(key).digest('hex').slice(0, 32));
    const ready = await published(link);
    if (ready) return ready;

    installation.signal.throwIfAborted();
    const building = this.building.get(link) ?? this.start(link, build);
    building.waiters.add(installation);
    try {
      const left = once(installation.signal, 'abort').then(() =>
        Promise.reject(installation.signal.reason as Error),
      );
      return await Promise.race([building.done, left]);
    } finally {
      building.waiters.delete(installation);
      if (building.waiters.size === 0) {
        this.building.delete(link);
        building.stop.abort();
      }
    }
  }

  private start(link: string, build: Build): Building {
    const waiters = new Set<Installation>();
    const stop = new AbortController();
    const onOutput: OnOutput = (source, text) => waiters.forEach((waiter) => waiter.onOutput(source, text));
    const building = { waiters, stop, done: this.build(link, build, onOutput, stop.signal) };
    this.building.set(link, building);
    return building;
  }

  private async build(
    link: string,
    build: Build,
    onOutput: OnOutput,
    signal: AbortSignal,
  ): Promise<Environment> {
    await mkdir(this.settings.environmentsDir, { recursive: true, mode: 0o700 });
    await this.removeUnused();
    const folder = await mkdtemp(`${link}-`);
    try {
      const environment = await build(new Installer(folder, this.settings, onOutput, signal));
      await writeFile(join(folder, RECORD), JSON.stringify(environment));
      await symlink(basename(folder), link);
      return environment;
    } catch (error) {
      await rm(folder, { recursive: true, force: true, maxRetries: 3 });
      // Another worker may have been quicker.
      const other = await published(link);
      if (other) return other;
      throw error;
    }
  }

  /** Also removes a link whose folder is gone, which would keep its environment from being published again. */
  private async removeUnused(): Promise<void> {
    const root = this.settings.environmentsDir;
    for (const name of (await readdir(root)).filter((each) => /^[\da-f]{32}(?:-\w{6})?$/.test(each)).sort()) {
      const used = await stat(join(root, name)).catch(() => undefined);
      if (!used || used.mtimeMs < Date.now() - KEEP_UNUSED_MS)
        await rm(join(root, name), { recursive: true, force: true });
    }
  }
}

async function published(link: string): Promise<Environment | undefined> {
  try {
    const [record, { mtimeMs }] = await Promise.all([readFile(join(link, RECORD), 'utf8'), stat(link)]);
    if (mtimeMs < Date.now() - TOUCH_AFTER_MS) await utimes(link, new Date(), new Date());
    return JSON.parse(record) as Environment;
  } catch {
    return undefined;
  }
}
