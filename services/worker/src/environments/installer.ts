import { spawn } from 'node:child_process';
import { randomUUID } from 'node:crypto';
import { once } from 'node:events';
import { join } from 'node:path';
import { messageOf, PreconditionError } from '@ohmline/contracts';
import { killTree, TREE_VARIABLE } from '../runners/process-tree.js';
import type { OnOutput } from '../runners/protocol.js';
import { installerEnvironment } from '../runners/runner-environment.js';
import type { WorkerSettings } from '../settings.js';

const TAIL_LINES = 20;
const TAIL_CHARACTERS = 4000;

/** Runs the tools that fill one environment's folder. They run users' code, so they see no key. */
export class Installer {
  constructor(
    readonly folder: string,
    readonly settings: Pick<WorkerSettings, 'python' | 'runnerEnv'>,
    private readonly onOutput: OnOutput,
    private readonly signal: AbortSignal,
  ) {}

  path(...parts: string[]): string {
    return join(this.folder, ...parts);
  }

  /** Without a shell. @param title Names the step in an error. */
  async run(title: string, [command = '', ...args]: readonly string[], cwd = this.folder): Promise<void> {
    this.signal.throwIfAborted();
    const mark = randomUUID();
    const env = { ...installerEnvironment(process.env, this.settings.runnerEnv), [TREE_VARIABLE]: mark };
    const child = spawn(command, args, { cwd, env, detached: true, stdio: ['ignore', 'pipe', 'pipe'] });
    const kill = (): void => (child.pid === undefined ? undefined : killTree(child.pid, mark));
    let tail = '';
    for (const source of ['stdout', 'stderr'] as const) {
      child[source].setEncoding('utf8').on('data', (text: string) => {
        tail = (tail + text).slice(-TAIL_CHARACTERS);
        this.onOutput(source, text);
      });
    }
    this.signal.addEventListener('abort', kill);
    // What it left running would keep its outputs open.
    child.once('exit', kill);
    try {
      await once(child, 'close');
    } catch (error) {
      throw new PreconditionError(
        `${title} could not start (${messageOf(error)}). Install ${command} on the worker.`,
      );
    } finally {
      this.signal.removeEventListener('abort', kill);
    }
    if (child.exitCode === 0) return;
    const lines = tail.trimEnd().split('\n').slice(-TAIL_LINES).join('\n');
    throw new PreconditionError(
      `${title} failed. Correct the package and put it again. The last lines were:\n${lines}`,
    );
  }
}
