import { Injectable } from '@nestjs/common';
import {
  type Assignment,
  type Attempt,
  type HeartbeatResponse,
  messageOf,
  type Metadata,
} from '@ohmline/contracts';
import { Health, Log, present, ServerSpan, withDeadline } from '@ohmline/service-kit';
import { Executor } from './executor.js';
import { Pace, RUN_MS } from './pace.js';
import { type Outcome, RuntimeLink } from './runtime-link.js';
import { type Slot, Slots } from './slots.js';
import { type Line, TaskLog } from './task-log.js';

/** A task that has waited this long behind the others of its run is handed back, for an idle worker to take. */
const PATIENCE_MS = 5 * RUN_MS;

/** How the queue is told whether its offer of some tasks has been dealt with. */
export interface Offer {
  /** Set for like steps of one pipeline. */
  group?: string;
  accept(): void;
  refuse(): void;
}

interface Claimed {
  attempt: Attempt;
  assignment: Assignment;
  stop: AbortController;
  /** Set once its turn has come. */
  slot?: Slot;
}

interface Ending {
  outcome: Outcome;
  /** Unset for a task that never began. */
  output?: TaskLog;
  span?: ServerSpan;
}

/** Takes each task from its claim to the report of its outcome. */
@Injectable()
export class AttemptRunner {
  /** Called when a slot comes free that an awaited task should get. */
  onVacancy?: () => void;
  private readonly attempts = new Set<Claimed>();
  private readonly underWay = new Set<Promise<void>>();
  private isHandingBack = false;

  constructor(
    private readonly runtime: RuntimeLink,
    private readonly executor: Executor,
    private readonly slots: Slots,
    private readonly pace: Pace,
    private readonly health: Health,
    private readonly log: Log,
  ) {}

  /** Runs the tasks in one slot, one after the other. Never rejects. */
  start(taskIds: string[], slot: Slot, offer?: Offer): Promise<void> {
    const done: Promise<void> = this.claimAndRun(taskIds, slot, offer)
      .catch((error: unknown) => this.noteFailure(taskIds.join(), error))
      .finally(() => {
        slot.release();
        this.underWay.delete(done);
        if (this.slots.hasWaiting) this.onVacancy?.();
      });
    this.underWay.add(done);
    return done;
  }

  running(): Attempt[] {
    return [...this.attempts].map(({ attempt }) => attempt);
  }

  obey({ superseded, waiting, awaited }: HeartbeatResponse): void {
    for (const { attempt, slot, stop } of this.attempts) {
      const isThis = ({ taskId, number }: Attempt): boolean =>
        taskId === attempt.taskId && number === attempt.number;
      if (superseded.some(isThis)) stop.abort();
      slot?.setWaiting(waiting.some(isThis));
    }
    for (const taskId of this.health.stopping.aborted ? [] : awaited) {
      const slot = this.slots.tryTake(true);
      if (slot) void this.start([taskId], slot);
    }
  }

  /** Lets running tasks finish for up to `graceMs`, then stops them and hands them back. */
  async drain(graceMs: number): Promise<void> {
    await withDeadline(Promise.all(this.underWay), graceMs);
    this.isHandingBack = true;
    for (const { stop } of this.attempts) stop.abort();
    await Promise.all(this.underWay);
  }

  private async claimAndRun(taskIds: string[], slot: Slot, offer: Offer | undefined): Promise<void> {
    const { assignments, model } = await this.runtime
      .claim(taskIds, this.health.stopping)
      .catch((error: unknown) => {
        offer?.refuse();
        throw error;
      });
    offer?.accept();
    const line = assignments.map((assignment): Claimed => ({
      assignment,
      attempt: present(assignment.attempt),
      stop: new AbortController(),
    }));
    for (const claimed of line) this.attempts.add(claimed);
    const reports: Promise<void>[] = [];
    const isRun = line.length > 1;
    const report = (claimed: Claimed, ending: Ending): void =>
      void reports.push(this.report(claimed, ending, isRun));
    const impatience = setTimeout(() => {
      for (const claimed of line.splice(0)) report(claimed, { outcome: { case: 'handedBack', value: true } });
    }, PATIENCE_MS);
    for (let claimed = line.shift(); claimed; claimed = line.shift()) {
      const start = performance.now();
      claimed.slot = slot;
      report(claimed, await this.execute(claimed, model));
      claimed.slot = undefined;
      if (offer?.group) this.pace.note(offer.group, performance.now() - start);
    }
    clearTimeout(impatience);
    // The slot is free for the next task while these outcomes are journalled.
    slot.release();
    await Promise.all(reports);
  }

  private async execute(
    { attempt, assignment, stop }: Claimed,
    model: Metadata | undefined,
  ): Promise<Ending> {
    const sendLines = (lines: Line[], sequence: number): Promise<void> =>
      this.runtime
        .appendLog({ attempt, bucket: assignment.bucket, sequence, lines }, stop.signal)
        .catch((error: unknown) =>
          this.log.warn({ task: attempt.taskId, reason: messageOf(error) }, 'lost some of a log'),
        );
    const output = new TaskLog(sendLines);
    const span = new ServerSpan('task', assignment.trace);
    if (this.isHandingBack) stop.abort();
    const outcome = await span.run(() =>
      this.executor.execute(assignment, (source, text) => output.write(source, text), stop.signal, model),
    );
    span.run(() => this.log.debug({ task: attempt.taskId, outcome: outcome.case }, 'ran a task'));
    return { outcome, output, span };
  }

  private async report(claimed: Claimed, { outcome, output, span }: Ending, isOfRun: boolean): Promise<void> {
    const { attempt, stop } = claimed;
    const finish = async (): Promise<void> => {
      await output?.close();
      await this.runtime.finish({ attempt, outcome }, stop.signal, isOfRun);
    };
    await (span?.run(finish) ?? finish()).catch((error: unknown) => this.noteFailure(attempt.taskId, error));
    span?.end();
    this.attempts.delete(claimed);
  }

  private noteFailure(task: string, error: unknown): void {
    this.log.warn({ task, reason: messageOf(error) }, 'gave a task up');
  }
}
