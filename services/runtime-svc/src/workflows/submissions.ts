import { create, fromJsonString } from '@bufbuild/protobuf';
import { Injectable } from '@nestjs/common';
import {
  AlreadyExistsError,
  DEEP,
  LineageService,
  PreconditionError,
  quote,
  type RerunRequest,
  type RetryRequest,
  TaskOptionsSchema,
  WorkSchema,
} from '@ohmline/contracts';
import { AuditLog, Peers } from '@ohmline/service-kit';
import { Dispatcher } from '../dispatch/dispatcher.js';
import { TaskSecrets } from '../dispatch/task-secrets.js';
import { Outbox } from '../outbox/outbox.js';
import { Capacity } from '../pools/capacity.js';
import { cancellation } from '../tasks/attempt-rules.js';
import { Lifecycle } from '../tasks/lifecycle.js';
import { newRecords, type Origin, type Submission, taskIdFor } from '../tasks/new-tasks.js';
import { allows, transition } from '../tasks/state-machine.js';
import { TaskRepository } from '../tasks/task.repository.js';
import type { TaskRecord } from '../tasks/task-record.js';
import { QueueLimit } from './queue-limit.js';

/** What users do to tasks. */
@Injectable()
export class Submissions {
  constructor(
    private readonly tasks: TaskRepository,
    private readonly lifecycle: Lifecycle,
    private readonly dispatcher: Dispatcher,
    private readonly outbox: Outbox,
    private readonly capacity: Capacity,
    private readonly limit: QueueLimit,
    private readonly secrets: TaskSecrets,
    private readonly peers: Peers,
    private readonly audit: AuditLog,
  ) {}

  async submit(
    request: Submission & { requestId: string },
    bucket: string,
    origin: Origin = {},
  ): Promise<TaskRecord> {
    const records = newRecords(taskIdFor(bucket, request.requestId), bucket, request, origin);
    const [task, ...steps] = records;
    await Promise.all([this.capacity.check(records, bucket), this.secrets.checkExist(records, bucket)]);
    if (await this.limit.reserve(bucket, records.filter(({ status }) => status === 'PENDING').length)) {
      const inserted = await (task.pipeline
        ? this.lifecycle.insert(task, steps)
        : this.dispatcher.insert(task));
      if (inserted) return inserted;
    }
    const earlier = await this.tasks.getConfirmed(task._id);
    if (!earlier) throw this.limit.refusal(bucket);
    if (earlier.digest !== task.digest)
      throw new AlreadyExistsError(
        `The key ${quote(request.requestId)} belongs to other work, the task ${earlier._id}. Use a new key.`,
      );
    if (origin.audit) await this.audit.save([origin.audit]);
    return earlier;
  }

  /** It returns once a pipeline's steps have left the queue. */
  async cancel(id: string, bucket: string): Promise<TaskRecord> {
    const cancelled = await this.lifecycle.update(id, (task) =>
      task.bucket === bucket && allows(task, { name: 'cancel' })
        ? cancellation('The task was cancelled.')
        : undefined,
    );
    const task = cancelled ?? (await this.tasks.require(id, bucket));
    if (task.pipeline) await this.outbox.follow([task]);
    return task;
  }

  async retry({ id, requestId }: RetryRequest, bucket: string): Promise<TaskRecord> {
    const task = await this.tasks.require(id, bucket);
    if (task.parentId)
      throw new PreconditionError(`The task ${id} is a step. Retry its pipeline, ${task.ancestors[0]}.`);
    const next = transition(task.pipeline ? 'reopen' : 'retry', {
      run: task.run + 1,
      retryRequestId: requestId,
    });
    if (!allows(task, next) || (requestId && task.retryRequestId === requestId)) return task;
    // What the end of this run brings about must be done before the next begins.
    await this.outbox.follow([task]);
    return (await this.lifecycle.retry(task, next)) ?? this.tasks.require(id, bucket);
  }

  async rerun({ id, requestId }: RerunRequest, bucket: string): Promise<TaskRecord> {
    const { work, label, priority, options, predecessor, cachedFrom } = await this.tasks.require(id, bucket);
    if (work === undefined)
      throw new PreconditionError(`The task ${id} is a pipeline. Rerun one of its steps, such as ${id}.0.`);
    const rerunOf = cachedFrom ?? id;
    // Asking for the first run's lineage completes it, and the new task takes its versions from there.
    await this.peers.call(LineageService.method.getTaskLineage, { taskId: rerunOf }, bucket);
    const submission = { work: fromJsonString(WorkSchema, work, DEEP), label, requestId };
    const own = create(TaskOptionsSchema, {
      ...options,
      priority,
      cache: false,
      callback: '',
      tracking: undefined,
    });
    return this.submit({ ...submission, options: own }, bucket, { predecessor, rerunOf });
  }
}
