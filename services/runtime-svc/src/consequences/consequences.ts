import { create } from '@bufbuild/protobuf';
import { Injectable } from '@nestjs/common';
import { WorkSchema } from '@ohmline/contracts';
import { Background, Health } from '@ohmline/service-kit';
import { LRUCache } from 'lru-cache';
import { eventsOf, TaskEvents } from '../broker/task-events.js';
import { TaskQueue } from '../broker/task-queue.js';
import { Subscriptions } from '../streams/subscriptions.js';
import { newRecords, taskIdFor } from '../tasks/new-tasks.js';
import { TaskRepository } from '../tasks/task.repository.js';
import type { TaskRecord } from '../tasks/task-record.js';
import { Batches } from './batches.js';
import { Pipelines } from './pipelines.js';

/** Within this time a quick task has all its changes, which are then announced and forgotten together. */
const GATHER_MS = 100;

/**
 * Does what follows from a change of state. Every part of it can be repeated, and the change stays noted
 * on its task until all are done. So the sweeper finds whatever a crash or an outage interrupts.
 */
@Injectable()
export class Consequences {
  private readonly advancing: Batches<TaskRecord>;
  private readonly announcing: Batches<TaskRecord>;
  /** The changes whose pipelines this replica has moved on. One that is forgotten here is only handled again. */
  private readonly advanced = new LRUCache<string, true>({ max: 20_000 });

  constructor(
    private readonly tasks: TaskRepository,
    private readonly queue: TaskQueue,
    private readonly events: TaskEvents,
    private readonly pipelines: Pipelines,
    private readonly subscriptions: Subscriptions,
    private readonly health: Health,
    background: Background,
  ) {
    // Apart, so that a slow stream holds up no pipeline.
    this.advancing = new Batches('advancing pipelines', background, (changed) => this.advance(changed));
    this.announcing = new Batches(
      'announcing events',
      background,
      (changed) => this.announce(changed),
      GATHER_MS,
    );
  }

  /** When the oldest change happened that this replica is still working on. Without one, it is now. */
  get oldestHeldMs(): number {
    return [...this.advancing.held, ...this.announcing.held].reduce(
      (oldest, { changes }) => Math.min(oldest, changes[0]?.time.getTime() ?? oldest),
      Date.now(),
    );
  }

  follow(task: TaskRecord): TaskRecord {
    this.queue.offer(task);
    if (task.ended) this.events.wakeWaiters(task);
    if (task.status === 'CANCELLED' && task.worker) this.events.wakeWorker(task.worker);
    if (task.changes.length > 0) this.advancing.add({ ...task, work: undefined, result: undefined });
    return task;
  }

  /**
   * Moves on the pipelines of changes that a dead replica or an outage has left behind, and announces nothing.
   * So these pipelines do not wait for a backlog of announcements, however long that is.
   */
  async advanceStalled(changed: readonly TaskRecord[]): Promise<void> {
    const waiting = new Set(this.advancing.held.map(lastChangeOf));
    await this.startWhatFollows(
      changed.filter((task) => !this.advanced.has(lastChangeOf(task)) && !waiting.has(lastChangeOf(task))),
    );
  }

  private async advance(changed: TaskRecord[]): Promise<void> {
    if (this.health.stopping.aborted) return;
    await this.startWhatFollows(changed);
    for (const task of changed) this.announcing.add(task);
  }

  private async startWhatFollows(changed: readonly TaskRecord[]): Promise<void> {
    await this.pipelines.advance(changed, (task) => this.follow(task));
    for (const task of changed) {
      if (task.ended && task.options.callback) await this.callBack(task);
      this.advanced.set(lastChangeOf(task), true);
    }
  }

  private async announce(changed: TaskRecord[]): Promise<void> {
    if (this.health.stopping.aborted) return;
    await this.events.publish(changed.flatMap(eventsOf));
    await this.subscriptions.feed(changed.filter(({ isReaction }) => !isReaction).flatMap(eventsOf));
    await this.tasks.forgetChanges(changed);
  }

  /** No limit of the queue refuses a callback: its task has been accepted. */
  private async callBack({ _id, bucket, label, run, options }: TaskRecord): Promise<void> {
    const work = create(WorkSchema, { call: { case: 'script', value: { name: options.callback } } });
    const origin = { isReaction: true, predecessor: { taskId: _id, role: 'ended' } } as const;
    const records = newRecords(taskIdFor(bucket, `callback ${_id} ${run}`), bucket, { work, label }, origin);
    if (await this.tasks.insert(records)) this.follow(records[0]);
  }
}

function lastChangeOf({ _id, changes }: TaskRecord): string {
  return `${_id}/${changes.at(-1)?.id}`;
}
