import { create, fromJsonString } from '@bufbuild/protobuf';
import { Inject, Injectable } from '@nestjs/common';
import {
  AlreadyExistsError,
  DEEP,
  LimitError,
  PreconditionError,
  quote,
  type RerunRequest,
  type RetryRequest,
  TaskOptionsSchema,
  WorkSchema,
} from '@ohmline/contracts';
import { SETTINGS } from '@ohmline/service-kit';
import { Consequences } from '../consequences/consequences.js';
import { Pipelines } from '../consequences/pipelines.js';
import type { RuntimeSettings } from '../settings.js';
import { Capacity } from '../workers/capacity.js';
import { newRecords, type Origin, type Submission, taskIdFor } from './new-tasks.js';
import { TaskRepository } from './task.repository.js';
import { type TaskRecord, UNFINISHED } from './task-record.js';
import { cancelled, queued, started } from './transitions.js';

/** How long a count of a bucket's queue is built upon, which spares most submissions a query. */
const COUNT_MEMORY_MS = 1000;

/** What users do to tasks. */
@Injectable()
export class Tasks {
  private readonly backlogs = new Map<string, { count: number; until: number }>();

  constructor(
    @Inject(SETTINGS) private readonly settings: RuntimeSettings,
    private readonly tasks: TaskRepository,
    private readonly consequences: Consequences,
    private readonly pipelines: Pipelines,
    private readonly capacity: Capacity,
  ) {}

  async submit(
    request: Submission & { requestId: string },
    bucket: string,
    origin: Origin = {},
  ): Promise<TaskRecord> {
    const records = newRecords(taskIdFor(bucket, request.requestId), bucket, request, origin);
    const [task] = records;
    await this.capacity.check(records, bucket);
    const hasRoom = await this.reserve(bucket, records.filter(({ status }) => status === 'PENDING').length);
    if (hasRoom && (await this.tasks.insert(records))) return this.consequences.follow(task);
    const earlier = await this.tasks.findConfirmed(task._id);
    if (earlier && earlier.digest === task.digest) return earlier;
    if (earlier)
      throw new AlreadyExistsError(
        `The key ${quote(request.requestId)} belongs to other work, the task ${earlier._id}. Use a new key.`,
      );
    throw new LimitError(
      `The bucket ${quote(bucket)} may have ${this.settings.maxQueuedTasks} tasks waiting, and this would be more. ` +
        'Wait, cancel some, or raise OHMLINE_MAX_QUEUED_TASKS.',
    );
  }

  async cancel(id: string, bucket: string): Promise<TaskRecord> {
    const task = await this.tasks.transition(
      { _id: id, bucket, status: { $in: UNFINISHED } },
      cancelled('The task was cancelled.'),
    );
    return task ? this.consequences.follow(task) : this.tasks.require(id, bucket);
  }

  async retry({ id, requestId }: RetryRequest, bucket: string): Promise<TaskRecord> {
    const task = await this.tasks.require(id, bucket);
    if (task.parentId)
      throw new PreconditionError(`The task ${id} is a step. Retry its pipeline, ${task.ancestors[0]}.`);
    if (!task.ended || task.status === 'SUCCESS' || (requestId && task.retryRequestId === requestId))
      return task;
    // What the end of this run brings about must be done before the next begins.
    await this.pipelines.advance([task], (step) => this.consequences.follow(step));
    const reopened = await this.tasks.reopen(
      task,
      (task.pipeline ? started : queued)({ retryRequestId: requestId }),
    );
    return reopened ? this.consequences.follow(reopened) : this.tasks.require(id, bucket);
  }

  async rerun({ id, requestId }: RerunRequest, bucket: string): Promise<TaskRecord> {
    const { work, label, options, predecessor, cachedFrom } = await this.tasks.require(id, bucket);
    if (work === undefined)
      throw new PreconditionError(`The task ${id} is a pipeline. Rerun one of its steps, such as ${id}.0.`);
    const submission = { work: fromJsonString(WorkSchema, work, DEEP), label, requestId };
    const own = create(TaskOptionsSchema, { ...options, cache: false, callback: '', tracking: undefined });
    return this.submit({ ...submission, options: own }, bucket, { predecessor, rerunOf: cachedFrom ?? id });
  }

  private async reserve(bucket: string, count: number): Promise<boolean> {
    const limit = this.settings.maxQueuedTasks;
    let backlog = this.backlogs.get(bucket);
    if (!backlog || backlog.until < Date.now() || backlog.count + count > limit) {
      backlog = { count: await this.tasks.countWaiting(bucket), until: Date.now() + COUNT_MEMORY_MS };
      for (const [name, { until }] of this.backlogs) if (until < Date.now()) this.backlogs.delete(name);
      this.backlogs.set(bucket, backlog);
    }
    if (backlog.count + count > limit) return false;
    backlog.count += count;
    return true;
  }
}
