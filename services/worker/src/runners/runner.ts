import type { JsonValue } from '@bufbuild/protobuf';
import { parseJson, PreconditionError, withOrderTags } from '@ohmline/contracts';
import { type ChildProcess, spawn } from 'node:child_process';
import { randomUUID } from 'node:crypto';
import { EventEmitter, once } from 'node:events';
import { createInterface } from 'node:readline';
import type { Duplex } from 'node:stream';
import { setImmediate } from 'node:timers/promises';
import { endingOf, killTree, TREE_VARIABLE } from './process-tree.js';
import { CHANNEL_DESCRIPTOR, type OnOutput, type RunnerAnswer, type RunnerTask } from './protocol.js';

const OUTPUT_TAIL_CHARACTERS = 2000;

const OUTPUTS = ['stdout', 'stderr'] as const;

export class RunnerDiedError extends PreconditionError {}

/** A child process that executes users' code, one task at a time. */
export class Runner {
  /** Says how the process ended. */
  readonly ended: Promise<string>;
  isAlive = true;
  private readonly child: ChildProcess;
  private readonly channel: Duplex;
  private readonly mark = randomUUID();
  private readonly events = new EventEmitter();
  private outputTail = '';
  private onOutput?: OnOutput;

  constructor([command = '', ...args]: readonly string[], environment: NodeJS.ProcessEnv) {
    const env = { ...environment, [TREE_VARIABLE]: this.mark };
    // A process group of its own keeps Ctrl-C away from it, and lets kill() reach its children.
    this.child = spawn(command, args, { env, detached: true, stdio: ['ignore', 'pipe', 'pipe', 'pipe'] });
    this.channel = this.child.stdio[CHANNEL_DESCRIPTOR] as Duplex;
    // A broken channel means that the process has ended, which is reported below.
    createInterface(this.channel)
      .on('line', (line) => this.events.emit('answer', line))
      .on('error', () => undefined);
    for (const source of OUTPUTS)
      this.child[source]?.setEncoding('utf8').on('data', (text: string) => this.take(source, text));
    this.ended = endingOf(this.child, () => this.kill());
    void this.ended.then((how) => {
      this.isAlive = false;
      const output = this.outputTail.trim();
      const death = new RunnerDiedError(`The runner ${how}.${output && ` Its last output was:\n${output}`}`);
      if (this.events.listenerCount('error') > 0) this.events.emit('error', death);
    });
  }

  async run(task: RunnerTask, onOutput: OnOutput): Promise<RunnerAnswer> {
    this.onOutput = onOutput;

    this.channel.write(`${JSON.stringify(task)}\n`);
    const [line] = (await once(this.events, 'answer')) as [string];
    // What was printed before the answer is in the pipes by now, and one whole turn of the event loop reads it.
    await setImmediate();
    await setImmediate();
    [this.onOutput, this.outputTail] = [undefined, ''];
    this.events.removeAllListeners();
    return withOrderTags(parseJson(line) as JsonValue) as RunnerAnswer;
  }

  /** Ends the process and everything that it started. */
  kill(): void {
    // Once the group is gone, its id may become another's.
    if (this.isAlive && this.child.pid !== undefined) killTree(this.child.pid, this.mark);
    this.isAlive = false;
  }

  private take(source: (typeof OUTPUTS)[number], text: string): void {
    this.outputTail = (this.outputTail + text).slice(-OUTPUT_TAIL_CHARACTERS);
    this.onOutput?.(source, text);
  }
}
