import { create, fromJsonString } from '@bufbuild/protobuf';
import { timestampFromDate } from '@bufbuild/protobuf/wkt';
import { DEEP, FailureSchema, ResultSchema, type Task, TaskSchema, TaskStatus } from '@ohmline/contracts';
import type { TaskRecord } from './task-record.js';

export function toTask(task: TaskRecord, waitingReason = ''): Task {
  const {
    _id: id,
    bucket,
    label,
    summary,
    attempts,
    worker,
    pipeline,
    stepCount,
    parentId,
    cachedFrom,
  } = task;
  return create(TaskSchema, {
    ...{
      id,
      bucket,
      label,
      summary,
      attempts,
      worker,
      pipeline,
      stepCount,
      parentId,
      cachedFrom,
      waitingReason,
    },
    status: TaskStatus[task.status],
    created: timestampFromDate(task.created),
    started: task.started && timestampFromDate(task.started),
    ended: task.ended && timestampFromDate(task.ended),
    result: task.result === undefined ? undefined : fromJsonString(ResultSchema, task.result, DEEP),
    // While it is tried again, the record has the last attempt's failure.
    failure:
      task.failure === undefined || task.status === 'SUCCESS' || !task.ended
        ? undefined
        : fromJsonString(FailureSchema, task.failure),
  });
}
