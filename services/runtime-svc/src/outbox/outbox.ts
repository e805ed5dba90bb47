import { Injectable, type OnApplicationBootstrap, type OnModuleInit } from '@nestjs/common';
import { Background, Batcher, Health } from '@ohmline/service-kit';
import { LRUCache } from 'lru-cache';
import { Lifecycle } from '../tasks/lifecycle.js';
import { TaskRepository } from '../tasks/task.repository.js';
import type { Change, TaskRecord } from '../tasks/task-record.js';
import { Deliveries } from './deliveries.js';

const ANNOUNCE_GATHER_MS = 100;
/** Within this time a quick task has all its changes, which are then forgotten with one write. */
const FORGET_GATHER_MS = 1000;
const MAX_BATCH = 2000;
const SWEEP_INTERVAL_MS = 1000;
/** A change of this age that is still noted has been left behind. It allows for replicas' clocks. */
const ABANDONED_MS = 3000;
const REMEMBERED_CHANGES = 50_000;

/** Starts what changes of tasks lead to. It may be given a change twice. */
export type Follower = (changed: readonly TaskRecord[]) => Promise<void>;

/** One part of what follows from a change. */
interface Stage {
  batches: Batcher<TaskRecord>;
  /** The changes that this replica has done it for. One that is forgotten here is only handled again. */
  done: LRUCache<string, true>;
}

/**
 * Does what follows from a transition, off the caller's path. The transition notes a change on its task, and the change
 * stays there until it has passed every stage. Each stage can be repeated, so a sweep makes up for any crash or outage.
 */
@Injectable()
export class Outbox implements OnModuleInit, OnApplicationBootstrap {
  private readonly followers: Follower[] = [];
  private readonly following: Stage;
  /** In the order in which a change passes them. Each has its own queue, so a slow one holds up none before it. */
  private readonly stages: Stage[];

  constructor(
    private readonly tasks: TaskRepository,
    private readonly lifecycle: Lifecycle,
    deliveries: Deliveries,
    private readonly health: Health,
    private readonly background: Background,
  ) {
    this.following = this.stage('advancing workflows', (changed) => this.follow(changed));
    this.stages = [
      this.following,
      this.stage('announcing events', (changed) => deliveries.announce(changed), ANNOUNCE_GATHER_MS),
      this.stage('feeding streams', (changed) => deliveries.feedStreams(changed)),
      this.stage('recording lineage', (changed) => deliveries.recordReads(changed), FORGET_GATHER_MS),
      this.stage('counting usage', (changed) => deliveries.countUsage(changed)),
    ];
  }

  /** When the oldest change happened that this replica is still working on. Without one, it is now. */
  get oldestHeldMs(): number {
    return this.stages
      .flatMap(({ batches }) => batches.held)
      .reduce((oldest, { changes }) => Math.min(oldest, changes[0]?.time.getTime() ?? oldest), Date.now());
  }

  onModuleInit(): void {
    this.lifecycle.onChange((task) => this.add(task));
  }

  onApplicationBootstrap(): void {
    this.background.repeat('sweeping the outbox', SWEEP_INTERVAL_MS, () => this.sweep());
    this.background.repeat('advancing stalled workflows', ABANDONED_MS, () => this.advanceStalled());
  }

  addFollower(follower: Follower): void {
    this.followers.push(follower);
  }

  add(task: TaskRecord): void {
    void this.following.batches.add({ ...task, work: undefined, result: undefined });
  }

  /** Changes are handled in order, so one that is older than all that this replica holds is not on its way. */
  async sweep(): Promise<void> {
    for (const task of await this.tasks.changedBefore(this.oldestHeldMs - ABANDONED_MS)) this.add(task);
  }

  /** Workflows that a crash has stalled do not wait for a backlog of announcements, however long that is. */
  async advanceStalled(): Promise<void> {
    const stalled = await this.tasks.changedBefore(Date.now() - ABANDONED_MS, true);
    const held = new Set(this.following.batches.held.map(({ _id }) => _id));
    const abandoned = stalled.filter(({ _id }) => !held.has(_id));
    await once(this.following.done, abandoned, (changed) => this.follow(changed));
  }

  /** Starts what the changes lead to, for a caller that cannot leave that to the background. */
  async follow(changed: readonly TaskRecord[]): Promise<void> {
    for (const follower of this.followers) await follower(changed);
  }

  /** A batch that fails is dropped, and is found again by a sweep. After the last stage, its changes are forgotten. */
  private stage(name: string, handle: Follower, gatherMs = 0): Stage {
    const done = new LRUCache<string, true>({ max: REMEMBERED_CHANGES });
    const pass = async (changed: TaskRecord[]): Promise<void> => {
      if (this.health.stopping.aborted) return;
      await once(done, changed, handle);
      const next = this.stages[this.stages.findIndex((stage) => stage.done === done) + 1];
      if (next) for (const task of changed) void next.batches.add(task);
      else await this.tasks.forgetChanges(changed);
    };
    const batches = new Batcher<TaskRecord>(
      (changed) => this.background.complete(name, () => pass(changed)),
      { gatherMs, maxItems: MAX_BATCH },
    );
    return { batches, done };
  }
}

/** A record comes with all the changes that it had noted. The handler gets each task with only those that are new. */
async function once(done: Stage['done'], changed: readonly TaskRecord[], handle: Follower): Promise<void> {
  const fresh = new Set<string>();
  const isNew = ({ _id }: TaskRecord, { id }: Change): boolean => {
    const key = `${_id}/${id}`;
    return !done.has(key) && !fresh.has(key) && Boolean(fresh.add(key));
  };
  const unhandled = changed
    .map((task) => ({ ...task, changes: task.changes.filter((change) => isNew(task, change)) }))
    .filter(({ changes }) => changes.length > 0);
  if (unhandled.length > 0) await handle(unhandled);
  for (const key of fresh) done.set(key, true);
}
