import type { EventType, TaskRecord } from '../tasks/task-record.js';

/** docs/runtime.md describes it. */
export interface TaskEvent {
  id: string;
  type: EventType;
  taskId: string;
  bucket: string;
  label: string;
  summary: string;
  time: string;
  parentId?: string;
}

export function eventsOf({
  _id: taskId,
  bucket,
  label,
  summary,
  parentId,
  changes,
}: TaskRecord): TaskEvent[] {
  return changes.map(({ id, type, time }) => ({
    id: `${taskId}/${id}`,
    type,
    taskId,
    bucket,
    label,
    summary,
    time: time.toISOString(),
    ...(parentId && { parentId }),
  }));
}
