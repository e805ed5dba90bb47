import { Injectable, type OnModuleInit } from '@nestjs/common';
import { eventSubject, workerSubject } from '@ohmline/contracts';
import { Bus } from '@ohmline/service-kit';
import { EventEmitter } from 'node:events';
import type { EventType, TaskRecord } from '../tasks/task-record.js';

/** Not an event, which JetStream would have to store first: only a hint to look at the record. */
const ENDED_SUBJECT = 'ohmline.internal.v1.ended';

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

/** Publishes changes of state, and wakes those who wait for one, on whichever replica or worker. */
@Injectable()
export class TaskEvents implements OnModuleInit {
  private readonly ends = new EventEmitter().setMaxListeners(0);

  constructor(private readonly bus: Bus) {}

  onModuleInit(): void {
    this.bus.connection.subscribe(ENDED_SUBJECT, {
      callback: (error, message) => {
        if (!error) this.ends.emit(message.string());
      },
    });
  }

  /** JetStream drops an event whose id it has seen lately. */
  async publish(events: readonly TaskEvent[]): Promise<void> {
    const distinct = new Map(events.map((event) => [event.id, event]));
    await Promise.all(
      [...distinct.values()].map((event) =>
        this.bus.jetStream.publish(
          eventSubject(event.bucket, event.label, event.type),
          JSON.stringify(event),
          { msgID: event.id },
        ),
      ),
    );
  }

  wakeWaiters(task: TaskRecord): void {
    // A record with its result is all that a waiter on this replica needs.
    if (task.result !== undefined) this.ends.emit(task._id, task);
    this.bus.connection.publish(ENDED_SUBJECT, task._id);
  }

  /** Makes the worker's next heartbeat come now. */
  wakeWorker(name: string): void {
    this.bus.connection.publish(workerSubject(name));
  }

  /** @returns A function that stops listening. */
  onEnd(taskId: string, listener: (ended?: TaskRecord) => void): () => void {
    this.ends.on(taskId, listener);
    return () => this.ends.off(taskId, listener);
  }
}
