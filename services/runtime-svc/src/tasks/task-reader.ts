import { Injectable } from '@nestjs/common';
import {
  type GetTaskRequest,
  InvalidArgumentError,
  type ListTasksRequest,
  MAX_WAIT_MS,
  type Task,
  TaskStatus,
} from '@ohmline/contracts';
import { parseReference, splitPath } from '@ohmline/metadata';
import { Bus, type Call, Health, withDeadline } from '@ohmline/service-kit';
import { TaskEvents } from '../broker/task-events.js';
import { Capacity } from '../workers/capacity.js';
import { stepsIn, type TaskFilter, TaskRepository } from './task.repository.js';
import { type TaskRecord, type TaskState, UNFINISHED } from './task-record.js';
import { toTask } from './task-view.js';

const MAX_PAGE_SIZE = 1000;

@Injectable()
export class TaskReader {
  constructor(
    private readonly tasks: TaskRepository,
    private readonly events: TaskEvents,
    private readonly capacity: Capacity,
    private readonly health: Health,
    private readonly bus: Bus,
  ) {}

  async get({ id, waitMs }: GetTaskRequest, { bucket, principal }: Call): Promise<Task> {
    let wake = (_ended?: TaskRecord): void => undefined;
    const woken = new Promise<TaskRecord | undefined>((resolve) => (wake = resolve));
    const giveUp = (): void => wake();
    // Listening starts before the first look, so that an end between the two is not missed.
    const stopListening = this.events.onEnd(id, wake);
    this.health.stopping.addEventListener('abort', giveUp);
    try {
      let task = await this.tasks.require(id, bucket);
      if (principal.taskId && !task.ended) await this.beginWait(principal.taskId, id);
      if (!task.ended && waitMs > 0)
        task =
          (await withDeadline(woken, Math.min(waitMs, MAX_WAIT_MS))) ??
          (await this.tasks.require(id, bucket));
      if (principal.taskId && task.ended)
        await this.tasks.update({ _id: principal.taskId, isWaiting: true }, { $unset: { isWaiting: true } });
      return await this.describe(task);
    } finally {
      stopListening();
      this.health.stopping.removeEventListener('abort', giveUp);
    }
  }

  async describe(task: TaskRecord): Promise<Task> {
    const next =
      task.pipeline && !task.ended
        ? await this.tasks.findOne({ ...stepsIn(task._id), queued: { $exists: true } })
        : task;
    return toTask(task, next?.queued ? await this.capacity.whyWaiting(next) : '');
  }

  async list(request: ListTasksRequest, bucket: string): Promise<{ tasks: Task[]; nextPageToken: string }> {
    const { parentId, pageSize } = request;
    const limit = Math.min(pageSize || MAX_PAGE_SIZE, MAX_PAGE_SIZE);
    const found = this.tasks.find(
      { bucket, ...filterOf(request), ...pageOf(request) },
      parentId
        ? { sort: { position: 1 }, projection: { work: 0 } }
        : { sort: { created: -1, _id: -1 }, projection: { work: 0, result: 0 } },
    );
    const page: TaskRecord[] = [];
    let room = this.bus.maxMessageBytes / 2;
    for await (const task of found.limit(limit)) {
      page.push(task);
      if ((room -= 1000 + Buffer.byteLength(task.result ?? task.failure ?? '')) < 0) break;
    }
    const last = room < 0 || page.length === limit ? page.at(-1) : undefined;
    return {
      tasks: page.map((task) => toTask(task)),
      nextPageToken: last ? `${parentId ? last.position : last.created.getTime()}/${last._id}` : '',
    };
  }

  /**
   * A task that asks after another waits for it, in whatever language or process it does so. It gives up
   * its slot, and what it waits for goes first, so that waiting tasks neither deadlock nor pile up.
   */
  private async beginWait(waiterId: string, awaitedId: string): Promise<void> {
    const waiter = await this.tasks.transition(
      { _id: waiterId, status: 'STARTED' },
      { $set: { isWaiting: true } },
    );
    if (!waiter?.worker) return;
    const urgency = (waiter.urgency ?? 0) + 1;
    const awaited: TaskFilter = {
      $or: [{ _id: awaitedId }, stepsIn(awaitedId)],
      status: { $in: UNFINISHED },
    };
    await this.tasks.update(awaited, { $max: { urgency } });
    this.events.wakeWorker(waiter.worker);
  }
}

function filterOf({ status, label, object, parentId }: ListTasksRequest): TaskFilter {
  const path = object && splitPath(object);
  return {
    ...(status !== TaskStatus.UNSPECIFIED && { status: TaskStatus[status] as TaskState }),
    ...(label && { label }),
    ...(path && { objects: path.prefix + parseReference(path.name).name }),
    ...(parentId && { parentId }),
  };
}

function pageOf({ pageToken, parentId }: ListTasksRequest): TaskFilter {
  if (!pageToken) return {};
  const [, number, id] = /^(\d{1,15})\/(.+)$/.exec(pageToken) ?? [];
  if (id === undefined)
    throw new InvalidArgumentError('The page token is not valid. Pass the one that the last page gave.');
  const created = new Date(Number(number));
  return parentId
    ? { position: { $gt: Number(number) } }
    : { $or: [{ created: { $lt: created } }, { created, _id: { $lt: id } }] };
}
