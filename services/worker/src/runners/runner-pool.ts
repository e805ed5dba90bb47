import { Inject, Injectable } from '@nestjs/common';
import { SETTINGS } from '@ohmline/service-kit';
import { fileURLToPath } from 'node:url';
import type { WorkerSettings } from '../settings.js';
import type { RunnerKind, OnOutput, RunnerAnswer, RunnerTask } from './protocol.js';
import { Runner } from './runner.js';
import { runnerEnvironment } from './runner-environment.js';

type PoolSettings = Pick<WorkerSettings, 'python' | 'runnerEnv' | 'slots'>;

const NODE_RUNNER = fileURLToPath(new URL('../node-runner/main.js', import.meta.url));

interface Idle {
  runner: Runner;
  kind: RunnerKind;
  /** Unset until its first task. A runner never serves a second bucket. */
  bucket?: string;
}

/** Keeps runners warm between tasks, with their imports done and their models loaded. */
@Injectable()
export class RunnerPool {
  /** Longest idle first. */
  private idle: Idle[] = [];

  constructor(@Inject(SETTINGS) private readonly settings: PoolSettings) {}

  warmUp(): void {
    const kind = { language: 'python' } as const;
    this.idle.push({ runner: this.spawn(kind), kind });
  }

  async run(
    kind: RunnerKind,
    task: RunnerTask,
    onOutput: OnOutput,
    stop: AbortSignal,
  ): Promise<RunnerAnswer> {
    stop.throwIfAborted();
    const runner = this.take(kind, task.bucket) ?? this.take(kind, undefined) ?? this.spawn(kind);
    const kill = (): void => runner.kill();
    stop.addEventListener('abort', kill);
    try {
      const answer = await runner.run(task, onOutput);
      this.idle.push({ runner, kind, bucket: task.bucket });
      if (this.idle.length > 2 * this.settings.slots + 1) this.idle.shift()?.runner.kill();
      return answer;
    } catch (error) {
      kill();
      throw error;
    } finally {
      stop.removeEventListener('abort', kill);
    }
  }

  async close(): Promise<void> {
    const runners = this.idle.splice(0).map(({ runner }) => runner);
    for (const runner of runners) runner.kill();
    await Promise.all(runners.map((runner) => runner.ended));
  }

  private take({ language, python }: RunnerKind, bucket: string | undefined): Runner | undefined {
    this.idle = this.idle.filter(({ runner }) => runner.isAlive);
    const position = this.idle.findLastIndex(
      (each) => each.kind.language === language && each.kind.python === python && each.bucket === bucket,
    );
    return position < 0 ? undefined : this.idle.splice(position, 1)[0]?.runner;
  }

  private spawn({ language, python = this.settings.python }: RunnerKind): Runner {
    return new Runner(
      language === 'node' ? [process.execPath, NODE_RUNNER] : [python, '-u', '-m', 'ohmline.runner'],
      runnerEnvironment(process.env, this.settings.runnerEnv),
    );
  }
}
