import type { JsonValue } from '@bufbuild/protobuf';
import { parseJson, PreconditionError, withOrderTags } from '@ohmline/contracts';
import { type ChildProcess, spawn } from 'node:child_process';
import { randomUUID } from 'node:crypto';
import { EventEmitter, on } from 'node:events';
import { createInterface } from 'node:readline';
import type { Duplex } from 'node:stream';
import { setImmediate } from 'node:timers/promises';
import { Masker } from './masker.js';
import { endingOf, hasLeftoverProcess, killTree, TREE_VARIABLE } from './process-tree.js';
import {
  type Aftermath,
  CHANNEL_DESCRIPTOR,
  type OnOutput,
  type OnResult,
  type Room,
  RUNNER_FOLDER_VARIABLE,
  type RunnerAnswer,
  type RunnerTask,
  STOP_SIGNAL,
  type Variables,
} from './protocol.js';
import { RunnerFolder } from './runner-folder.js';

const OUTPUT_TAIL_CHARACTERS = 2000;

const OUTPUTS = ['stdout', 'stderr'] as const;

export class RunnerDiedError extends PreconditionError {}

/** A child process that executes users' code, one task at a time. */
export class Runner {
  /** Says how the process ended. Its folder is gone by then. */
  readonly ended: Promise<string>;
  readonly folder = new RunnerFolder();
  isAlive = true;
  private readonly child: ChildProcess;
  private readonly channel: Duplex;
  private readonly mark = randomUUID();
  private readonly events = new EventEmitter();
  private masker = new Masker([]);
  private output = this.masker.stream((source, text) => this.take(source, text));
  private outputTail = '';
  private onOutput?: OnOutput;

  constructor([command = '', ...args]: readonly string[], environment: NodeJS.ProcessEnv) {
    const env = { ...environment, [TREE_VARIABLE]: this.mark, [RUNNER_FOLDER_VARIABLE]: this.folder.path };
    // A process group of its own keeps Ctrl-C away from it, and lets kill() reach its children.
    this.child = spawn(command, args, { env, detached: true, stdio: ['ignore', 'pipe', 'pipe', 'pipe'] });
    this.channel = this.child.stdio[CHANNEL_DESCRIPTOR] as Duplex;
    // A broken channel means that the process has ended, which is reported below.
    createInterface(this.channel)
      .on('line', (line) => this.events.emit('answer', line))
      .on('error', () => undefined);
    for (const source of OUTPUTS)
      this.child[source]?.setEncoding('utf8').on('data', (text: string) => this.output.write(source, text));
    this.ended = endingOf(this.child, () => this.kill()).then(async (how) => {
      this.isAlive = false;
      this.output.flush();
      const output = this.outputTail.trim();
      const death = new RunnerDiedError(`The runner ${how}.${output && ` Its last output was:\n${output}`}`);
      if (this.events.listenerCount('error') > 0) this.events.emit('error', death);
      await this.folder.remove();
      return how;
    });
  }

  /** From now on these values are masked in its output, its failures and its warnings. */
  mask(secrets: Variables): void {
    this.masker = new Masker(Object.values(secrets));
    this.output = this.masker.stream((source, text) => this.take(source, text));
  }

  async run(
    task: RunnerTask,
    room: Room,
    onOutput: OnOutput,
    onResult?: OnResult,
  ): Promise<RunnerAnswer & Aftermath> {
    this.onOutput = onOutput;
    this.channel.write(`${JSON.stringify({ ...task, room })}\n`);
    const answer = await this.lastAnswer(onResult);
    // What was printed before the answer is in the pipes by now, and one whole turn of the event loop reads it.
    await setImmediate();
    await setImmediate();
    this.output.flush();
    [this.onOutput, this.outputTail] = [undefined, ''];
    this.events.removeAllListeners();
    if (answer.type === 'result') return answer;
    const { message, traceback } = answer.failure;
    return {
      ...answer,
      failure: {
        ...answer.failure,
        message: this.masker.mask(message),
        traceback: this.masker.mask(traceback),
      },
    };
  }

  announceStop(): void {
    this.child.kill(STOP_SIGNAL);
  }

  hasLeftoverProcess(): boolean {
    return this.child.pid !== undefined && hasLeftoverProcess(this.child.pid, this.mark);
  }

  /** Ends the process and everything that it started. */
  kill(): void {
    // Once the group is gone, its id may become another's.
    if (this.isAlive && this.child.pid !== undefined) killTree(this.child.pid, this.mark);
    this.isAlive = false;
  }

  private async lastAnswer(onResult: OnResult | undefined): Promise<RunnerAnswer> {
    let position = 0;
    for await (const [line] of on(this.events, 'answer') as AsyncIterable<[string]>) {
      const answer = withOrderTags(parseJson(line) as JsonValue) as unknown as RunnerAnswer & {
        goesOn?: true;
      };
      if (answer.type === 'failure') return answer;
      const { goesOn, ...result } = { ...answer, warnings: this.masker.maskAll(answer.warnings) };
      if (!goesOn) return result;
      onResult?.(result, position++);
    }
    throw new RunnerDiedError('The runner gave no answer.');
  }

  private take(source: (typeof OUTPUTS)[number], text: string): void {
    this.outputTail = (this.outputTail + text).slice(-OUTPUT_TAIL_CHARACTERS);
    this.onOutput?.(source, text);
  }
}
