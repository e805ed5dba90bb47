import { Injectable, type OnApplicationBootstrap } from '@nestjs/common';
import { FailedRunService, type Task, TaskStatus } from '@ohmline/contracts';
import { Background, Log, Metrics } from '@ohmline/service-kit';
import pMap from 'p-map';
import { HistoryRepository, type TriggerRecord } from '../history/history.repository.js';
import { Platform } from '../platform.js';
import { causeOf } from './run-plan.js';

const TICK_MS = 1000;
const BATCH = 500;
const AT_ONCE = 8;
/** A run is looked at again after a tenth of its age, up to this. */
const MAX_GAP_MS = 30_000;

/** Notes how each run of a schedule, a trigger or a backfill has ended, which outlasts its task, and reports failures. */
@Injectable()
export class RunOutcomes implements OnApplicationBootstrap {
  private readonly outcomes;

  constructor(
    private readonly entries: HistoryRepository,
    private readonly platform: Platform,
    private readonly background: Background,
    private readonly log: Log,
    metrics: Metrics,
  ) {
    this.outcomes = metrics.counter(
      'ohmline_started_runs_total',
      'Runs of schedules, triggers and backfills that have ended or could not start.',
      ['cause', 'outcome'],
    );
    // A series has to exist before its first failure, or that is no increase.
    for (const cause of ['schedule', 'trigger']) this.outcomes.inc({ cause, outcome: 'failure' }, 0);
  }

  onApplicationBootstrap(): void {
    this.background.repeat('following runs', TICK_MS, async () =>
      pMap(await this.entries.dueForCheck(BATCH), (entry) => this.check(entry), { concurrency: AT_ONCE }),
    );
  }

  private async check(entry: TriggerRecord): Promise<void> {
    const outcome = await this.settle(entry).catch((err: unknown) => {
      this.log.warn({ err, run: entry._id }, "a run's outcome is delayed");
    });
    const gapMs = Math.min((Date.now() - entry.decided.getTime()) / 10, MAX_GAP_MS);
    await this.entries.noteOutcome(
      entry,
      outcome === undefined ? { checkAt: new Date(Date.now() + gapMs) } : { outcome },
    );
  }

  /** @returns Undefined while its task goes on, and an empty text if it has no task. */
  private async settle(entry: TriggerRecord): Promise<string | undefined> {
    const { bucket, taskId, status, change, isBackfill } = entry;
    const task = taskId === undefined ? undefined : await this.platform.task(bucket, taskId);
    if (task && !task.ended) return undefined;
    // Whoever has asked for a backfill has its task.
    if (!isBackfill && (status === 'ERROR' || task?.status === TaskStatus.FAILURE))
      await this.report(entry, task);
    const outcome = task ? TaskStatus[task.status] : '';
    const cause = change ? 'trigger' : isBackfill ? 'backfill' : 'schedule';
    this.outcomes.inc({ cause, outcome: outcome.toLowerCase() || 'not_started' });
    return outcome;
  }

  private async report(entry: TriggerRecord, task: Task | undefined): Promise<void> {
    const { _id: id, bucket, objectId, taskId, message } = entry;
    const object = await this.platform.find(bucket, { id: objectId });
    if (!object) return;
    const failure = task?.failure ?? { type: 'NotStarted', message };
    const report = { id, object: object.prefix + object.name, taskId, cause: causeOf(entry), failure };
    await this.platform.call(FailedRunService.method.reportFailedRun, report, bucket);
  }
}
