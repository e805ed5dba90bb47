import { create, fromJsonString } from '@bufbuild/protobuf';
import { Injectable } from '@nestjs/common';
import {
  type Assignment,
  AssignmentSchema,
  type ClaimResponse,
  ClaimResponseSchema,
  DEEP,
  type Metadata,
  PinService,
  WorkSchema,
} from '@ohmline/contracts';
import { Peers, ServerSpan } from '@ohmline/service-kit';
import type { TaskRecord } from '../tasks/task-record.js';

/** These store no version, so tasks that are claimed together can share one. */
const READING_ACTIONS = ['predict', 'predict_proba', 'decision_function', 'transform', 'score'];

/** What a worker is told about the tasks that it has claimed. */
@Injectable()
export class Assignments {
  constructor(private readonly peers: Peers) {}

  async describe(tasks: readonly TaskRecord[], tokenOf: (taskId: string) => string): Promise<ClaimResponse> {
    const assignments = tasks.map((task) => assignmentOf(task, tokenOf(task._id)));
    return create(ClaimResponseSchema, { assignments, model: await this.sharedModel(tasks, assignments) });
  }

  private async sharedModel(
    tasks: readonly TaskRecord[],
    assignments: Assignment[],
  ): Promise<Metadata | undefined> {
    const [first] = tasks;
    const call = assignments[0]?.work?.call;
    if (!first || call?.case !== 'model' || !READING_ACTIONS.includes(call.value.action)) return undefined;
    const { name } = call.value;
    const isShared =
      tasks.every(
        ({ bucket, summary, rerunOf }) => bucket === first.bucket && summary === first.summary && !rerunOf,
      ) && assignments.every(({ work }) => work?.call.case === 'model' && work.call.value.name === name);
    if (!isShared) return undefined;
    const readers = tasks.map(({ _id: taskId, attempts: attempt, summary }) => ({
      taskId,
      attempt,
      summary,
    }));
    // This only spares the worker a request for each task. Its own look-up explains whatever is wrong.
    const span = new ServerSpan('pin', first.trace);
    const pinned = await span
      .run(() => this.peers.call(PinService.method.pinModel, { name, readers }, first.bucket))
      .catch(() => undefined);
    span.end();
    return pinned?.metadata;
  }
}

function assignmentOf(
  { _id: taskId, attempts: number, bucket, trace, predecessor, label, work = '{}', options }: TaskRecord,
  token: string,
): Assignment {
  return create(AssignmentSchema, {
    attempt: { taskId, number },
    work: fromJsonString(WorkSchema, work, DEEP),
    timeoutSeconds: options.timeoutSeconds,
    tracking: options.tracking,
    bucket,
    token,
    trace,
    predecessor,
    label,
  });
}
