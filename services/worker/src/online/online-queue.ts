import { LimitError, messageOf, ONLINE_TIMEOUT_MS, UnavailableError } from '@ohmline/contracts';
import type { ModelWork, OnOutput, RunnerAnswer, RunnerTask } from '../runners/protocol.js';
import type { RunnerKind, RunnerPool } from '../runners/runner-pool.js';
import { batchKey, merged, split } from './batches.js';

const MAX_BATCH = 256;
/** Calls wait this long for the runner that has their model in hand, because one large batch costs less than two small ones. */
const QUICK_MS = 10;

export type OnlineTask = RunnerTask & { work: ModelWork };

interface Waiting {
  runner: RunnerKind;
  task: OnlineTask;
  key?: string;
  deadline: number;
  resolve: (answer: RunnerAnswer) => void;
}

/** A call starts at once if a runner is free. Those that gather meanwhile go together, so nobody waits for a batch to fill. */
export class OnlineQueue {
  private waiting: Waiting[] = [];
  private readonly running = new Map<Promise<void>, { key?: string; since: number }>();
  private isDue = false;
  private patience?: NodeJS.Timeout;

  constructor(
    private readonly runners: RunnerPool,
    private readonly limits: { onlineSlots: number; onlineQueue: number },
    private readonly onOutput: OnOutput,
  ) {}

  run(runner: RunnerKind, task: OnlineTask): Promise<RunnerAnswer> {
    if (this.waiting.length >= this.limits.onlineQueue)
      throw new LimitError(
        `The worker has ${this.waiting.length} predictions waiting. Try again shortly, or add workers.`,
      );
    return new Promise((resolve) => {
      this.waiting.push({
        runner,
        task,
        resolve,
        key: batchKey(task.work),
        deadline: Date.now() + ONLINE_TIMEOUT_MS,
      });
      // Once those that came in the same read have joined it.
      if (!this.isDue) setImmediate(() => this.dispatch());
      this.isDue = true;
    });
  }

  async drain(): Promise<void> {
    this.dispatch();
    while (this.running.size > 0) await Promise.all(this.running.keys());
  }

  private dispatch(): void {
    this.isDue = false;
    clearTimeout(this.patience);
    while (this.waiting.length > 0 && this.running.size < this.limits.onlineSlots) {
      const begun = [...this.running.values()].filter(({ since }) => performance.now() - since < QUICK_MS);
      const first = this.waiting.find(
        ({ key }) => key === undefined || !begun.some((each) => each.key === key),
      );
      if (!first) return void (this.patience = setTimeout(() => this.dispatch(), QUICK_MS));
      this.start(first);
    }
  }

  private start(first: Waiting): void {
    const batch = new Set(
      first.key === undefined
        ? [first]
        : this.waiting.filter(({ key }) => key === first.key).slice(0, MAX_BATCH),
    );
    this.waiting = this.waiting.filter((each) => !batch.has(each));
    const done: Promise<void> = this.answer([...batch]).finally(() => {
      this.running.delete(done);
      this.dispatch();
    });
    this.running.set(done, { key: first.key, since: performance.now() });
  }

  /** A batch that fails is halved, until the call that is to blame stands alone. */
  private async answer(batch: Waiting[]): Promise<void> {
    const [first, ...others] = batch;
    if (!first) return;
    const answer = await this.call(
      first,
      others.length > 0 ? merged([first.task.work, ...others.map(({ task }) => task.work)]) : first.task.work,
    );
    const answers =
      others.length > 0
        ? split(
            answer,
            batch.map(({ task }) => task.work),
          )
        : [answer];
    if (answers) return answers.forEach((each, position) => batch[position]?.resolve(each));
    await this.answer(batch.slice(0, batch.length >> 1));
    await this.answer(batch.slice(batch.length >> 1));
  }

  private async call({ runner, task, deadline }: Waiting, work: ModelWork): Promise<RunnerAnswer> {
    const overdue = new AbortController();
    const timer = setTimeout(() => overdue.abort(), deadline - Date.now());
    try {
      if (Date.now() >= deadline) throw new Error('Its caller has stopped waiting.');
      return await this.runners.run(runner, { ...task, work }, this.onOutput, overdue.signal);
    } catch (error) {
      return {
        type: 'failure',
        failure: {
          code: 'unavailable',
          type: UnavailableError.name,
          message: messageOf(error),
          traceback: '',
        },
      };
    } finally {
      clearTimeout(timer);
    }
  }
}
