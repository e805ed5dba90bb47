import { once } from 'node:events';
import { join } from 'node:path';
import { messageOf, PreconditionError } from '@ohmline/contracts';
import { killWithParent, OutOfMemoryError, ProcessTree } from '../runners/process-tree.js';
import type { OnOutput, Variables } from '../runners/protocol.js';
import { Masker, percentEncoded } from '../runners/masker.js';
import type { PackageCache } from './cache.js';
import type { Lease } from './cache-folder.js';
import { installerVariables } from './installer-variables.js';

const TAIL_LINES = 20;
const TAIL_CHARACTERS = 4000;

/** The task or prediction for which something is installed. */
export interface Installation {
  bucket: string;
  /** Installers get these too, for the password of an index. */
  secrets: Variables;
  onOutput: OnOutput;
  signal: AbortSignal;
  /** Keeps what was installed from being evicted. */
  lease: Lease;
}

export interface RunOptions {
  cwd?: string;
  variables?: Variables;
  /** Keeps its output out of the task's log. */
  isQuiet?: boolean;
}

/** Runs the tools that fill one folder of the cache. They run users' code, so they see no key. */
export class Installer {
  constructor(
    readonly folder: string,
    readonly cache: PackageCache,
    readonly installation: Installation,
  ) {}

  path(...parts: string[]): string {
    return join(this.folder, ...parts);
  }

  /** Puts the values of secrets in place of `${VARIABLE}`. Inside a URL they are percent-encoded. */
  expand(text: string): string {
    return text.replace(/\$\{(\w+)\}/g, (whole, name: string) => {
      const value = this.installation.secrets[name] ?? whole;
      return whole === text ? value : percentEncoded(value);
    });
  }

  /**
   * Without a shell.
   * @param title Names the step in an error.
   * @returns Its standard output.
   */
  async run(
    title: string,
    [command = '', ...args]: readonly string[],
    options: RunOptions = {},
  ): Promise<string> {
    const { secrets, onOutput, signal } = this.installation;
    const { cwd = this.folder, variables, isQuiet } = options;
    const env = {
      ...(await installerVariables(this.cache.settings)),
      ...secrets,
      ...variables,
    };
    signal.throwIfAborted();
    const tree = new ProcessTree(command, args, { cwd, env, stdio: ['ignore', 'pipe', 'pipe'] });
    const child = tree.leader;
    tree.isBusy = true;
    killWithParent(child);
    const kill = (): void => tree.kill();
    let printed = '';
    let tail = '';
    const output = new Masker(Object.values(secrets)).stream((source, text) => {
      tail = (tail + text).slice(-TAIL_CHARACTERS);
      if (!isQuiet) onOutput(source, text);
    });
    for (const source of ['stdout', 'stderr'] as const)
      child[source]?.setEncoding('utf8').on('data', (text: string) => output.write(source, text));
    if (isQuiet) child.stdout?.on('data', (text: string) => (printed += text));
    signal.addEventListener('abort', kill);
    try {
      await once(child, 'close');
    } catch (error) {
      throw new PreconditionError(
        `${title} could not start (${messageOf(error)}). Install ${command} on the worker.`,
      );
    } finally {
      signal.removeEventListener('abort', kill);
      output.flush();
    }
    signal.throwIfAborted();
    if (child.exitCode === 0) return printed;
    if (tree.memoryStop) throw new OutOfMemoryError(`${title} ${await tree.ended}.`);
    throw new InstallError(title, tail.trimEnd().split('\n').slice(-TAIL_LINES).join('\n'));
  }
}

/** A tool has failed. To callers it is a PreconditionError like any other. */
export class InstallError extends PreconditionError {
  override name = PreconditionError.name;

  constructor(
    title: string,
    readonly lastLines: string,
  ) {
    super(
      `${title} failed. Correct the package or the requirements, and put it again. The last lines were:\n${lastLines}`,
    );
  }
}

/** For a first try, after which there is another way. */
export function unlessToolFailed(error: unknown): undefined {
  if (!(error instanceof InstallError)) throw error;
}
