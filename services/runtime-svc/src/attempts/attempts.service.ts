import { create, toJsonString } from '@bufbuild/protobuf';
import { Injectable } from '@nestjs/common';
import {
  type ClaimRequest,
  type ClaimResponse,
  type Ending,
  InvalidArgumentError,
  Permission,
  PermissionDeniedError,
  type Principal,
  PrincipalSchema,
  ResultSchema,
} from '@ohmline/contracts';
import { digestOf, reaches, TASK_TOKEN_PREFIX } from '@ohmline/service-kit';
import { Consequences } from '../consequences/consequences.js';
import { TaskRepository } from '../tasks/task.repository.js';
import type { TaskRecord } from '../tasks/task-record.js';
import { backingOff, claimed, ended, failureText, queued, type Transition } from '../tasks/transitions.js';
import { RuntimeMetrics } from '../workers/runtime-metrics.js';
import { Assignments } from './assignments.js';
import { Leases } from './leases.js';
import { ResultCache } from './result-cache.js';

const MAX_BACK_OFF_SECONDS = 3600;

/** What becomes of an attempt. There is no change for a task that has expired. */
interface Decision {
  taskId: string;
  number: number;
  change?: Transition;
}

/** A task's time on a worker, from the claim to its outcome. */
@Injectable()
export class Attempts {
  constructor(
    private readonly tasks: TaskRepository,
    private readonly assignments: Assignments,
    private readonly leases: Leases,
    private readonly cache: ResultCache,
    private readonly consequences: Consequences,
    private readonly metrics: RuntimeMetrics,
  ) {}

  /** A pool's key may be for some buckets only. */
  async checkReach(worker: Principal, taskIds: string[], ...named: string[]): Promise<void> {
    if (reaches(worker, '*')) return;
    const tasks = await this.tasks.find({ _id: { $in: taskIds } }, { projection: { bucket: 1 } }).toArray();
    if (![...named, ...tasks.map(({ bucket }) => bucket)].every((bucket) => reaches(worker, bucket)))
      throw new PermissionDeniedError(
        `${worker.name} is not for this task's bucket. Give its pool a label of its own.`,
      );
  }

  async claim({ taskIds, worker, secret }: ClaimRequest): Promise<ClaimResponse> {
    if (secret.length < 32) throw new InvalidArgumentError('A claim needs a secret of 32 characters.');
    // Each task's own, so that no token tells another.
    const tokenOf = (id: string): string =>
      `${TASK_TOKEN_PREFIX}${id}_${digestOf(secret + id).toString('hex', 0, 24)}`;
    const digests = new Map(taskIds.map((id) => [id, digestOf(tokenOf(id)).toString('hex')]));
    const begun = await this.tasks.transitionEach(
      [...digests].map(([_id, tokenDigest]) => [
        { _id, queued: { $exists: true } },
        claimed({ worker, tokenDigest, leaseUntil: this.leases.end() }),
      ]),
    );
    for (const task of begun) this.metrics.noteStart(this.consequences.follow(task));
    // The answer to this same claim may have been lost.
    const held =
      begun.length === digests.size
        ? begun
        : await this.tasks
            .find({ _id: { $in: taskIds }, tokenDigest: { $in: [...digests.values()] } })
            .toArray();
    const toRun: TaskRecord[] = [];
    for (const task of held) if (!(await this.endFromCache(task))) toRun.push(task);
    return this.assignments.describe(toRun, tokenOf);
  }

  async finish(endings: readonly Ending[]): Promise<void> {
    await this.end(await Promise.all(endings.map((ending) => this.decide(ending))));
  }

  async principalOf(token: string): Promise<Principal | undefined> {
    const id = token.slice(TASK_TOKEN_PREFIX.length).split('_')[0] ?? '';
    const task = await this.tasks.findOne(
      { _id: id, tokenDigest: digestOf(token).toString('hex') },
      { projection: { work: 0 } },
    );
    if (!task) return undefined;
    const { bucket, attempts: attempt, summary, rerunOf } = task;
    return create(PrincipalSchema, {
      name: `task ${id}`,
      role: Permission.WRITE,
      bucket,
      taskId: id,
      attempt,
      summary,
      rerunOf,
    });
  }

  private async endFromCache(task: TaskRecord): Promise<boolean> {
    const earlier = task.options.cache ? await this.cache.find(task) : undefined;
    if (earlier)
      await this.end([
        {
          taskId: task._id,
          number: task.attempts,
          change: ended('SUCCESS', { result: earlier.result, cachedFrom: earlier._id }),
        },
      ]);
    return earlier !== undefined;
  }

  private async decide({ attempt, outcome }: Ending): Promise<Decision> {
    if (!attempt || !outcome.case) throw new InvalidArgumentError('Finish needs an attempt and its outcome.');
    if (outcome.case === 'result')
      return { ...attempt, change: ended('SUCCESS', { result: toJsonString(ResultSchema, outcome.value) }) };
    if (outcome.case === 'handedBack') return { ...attempt, change: queued() };
    const task = await this.tasks.findOne({ _id: attempt.taskId });
    if (!task) return attempt;
    return {
      ...attempt,
      change:
        outcome.case === 'lost'
          ? this.leases.afterLoss(task, outcome.value)
          : afterFailure(task, failureText(outcome.value)),
    };
  }

  private async end(decisions: readonly Decision[]): Promise<void> {
    const changed = await this.tasks.transitionEach(
      decisions.flatMap(({ taskId: _id, number: attempts, change }) =>
        change ? [[{ _id, attempts, status: 'STARTED' }, change]] : [],
      ),
    );
    for (const task of changed) this.metrics.noteEnd(this.consequences.follow(task));
  }
}

function afterFailure({ failedAttempts: before, options }: TaskRecord, failure: string): Transition {
  const fields = { failure, failedAttempts: before + 1 };
  if (before >= options.retries) return ended('FAILURE', fields);
  const seconds = Math.min(
    options.retryDelaySeconds * 2 ** Math.min(before, 30),
    Math.max(MAX_BACK_OFF_SECONDS, options.retryDelaySeconds),
  );
  return backingOff(new Date(Date.now() + seconds * 1000), fields);
}
