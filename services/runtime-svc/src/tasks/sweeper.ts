import { Inject, Injectable, type OnApplicationBootstrap } from '@nestjs/common';
import { StoreService } from '@ohmline/contracts';
import { INPUTS_PREFIX, PREFIXES, RESULTS_FOLDER } from '@ohmline/metadata';
import { Background, Peers, SETTINGS } from '@ohmline/service-kit';
import { Leases } from '../attempts/leases.js';
import { Broker } from '../broker/broker.js';
import { TaskQueue } from '../broker/task-queue.js';
import { Consequences } from '../consequences/consequences.js';
import { TaskLogs } from '../logs/task-logs.js';
import { PoolCatalog } from '../pools/pool-catalog.js';
import type { RuntimeSettings } from '../settings.js';
import { Workers } from '../workers/workers.service.js';
import { stepsIn, SWEEP_BATCH, type TaskFilter, TaskRepository } from './task.repository.js';
import { type TaskRecord, UNFINISHED } from './task-record.js';
import { queued } from './transitions.js';

const INTERVAL_MS = 1000;
const BACK_OFF_INTERVAL_MS = 250;
/** Offers reach the queue slightly out of order, and replicas' clocks differ. */
const TOLERANCE_MS = 3000;

/** Does what is due, and what a crash left undone. Any number of replicas may sweep at once. */
@Injectable()
export class Sweeper implements OnApplicationBootstrap {
  constructor(
    @Inject(SETTINGS) private readonly settings: RuntimeSettings,
    private readonly tasks: TaskRepository,
    private readonly leases: Leases,
    private readonly workers: Workers,
    private readonly broker: Broker,
    private readonly queue: TaskQueue,
    private readonly consequences: Consequences,
    private readonly logs: TaskLogs,
    private readonly peers: Peers,
    private readonly pools: PoolCatalog,
    private readonly background: Background,
  ) {}

  onApplicationBootstrap(): void {
    this.background.repeat('rescuing tasks of lost workers', INTERVAL_MS, () => this.leases.expire());
    this.background.repeat('offering lost tasks again', INTERVAL_MS, () => this.offerLostTasks());
    this.background.repeat('following up changes', INTERVAL_MS, () => this.followUpChanges());
    this.background.repeat('advancing stalled pipelines', TOLERANCE_MS, () => this.advanceStalledPipelines());
    this.background.repeat('ending back-offs', BACK_OFF_INTERVAL_MS, () => this.endBackOffs());
    this.background.repeat('expiring finished tasks', INTERVAL_MS, () => this.expireFinished());
  }

  /**
   * A waiting task that is older than the front of its queue has no message any more. This finds
   * such tasks without a look at the rest of the backlog, however long that is.
   */
  private async offerLostTasks(): Promise<void> {
    await this.broker.ensureStreams();
    for (const label of await this.workers.labels()) {
      if (this.pools.startsJobs(label)) continue;
      const front = (await this.queue.frontTime(label)) ?? new Date();
      const lost = { label, queued: { $lt: new Date(front.getTime() - TOLERANCE_MS) } };
      for await (const tasks of this.tasks.transitionAll(lost, () => ({ $set: { queued: new Date() } }))) {
        for (const task of tasks) this.queue.offer(task);
      }
    }
  }

  /** Changes are handled in order, so one that is older than all that this replica holds is not on its way. */
  private async followUpChanges(): Promise<void> {
    const lost = this.tasks.changedBefore(this.consequences.oldestHeldMs - TOLERANCE_MS);
    for await (const task of lost.limit(SWEEP_BATCH)) this.consequences.follow(task);
  }

  private async advanceStalledPipelines(): Promise<void> {
    const leadsOn: TaskFilter = {
      $or: [
        { pipeline: { $exists: true } },
        {
          ended: { $exists: true },
          $or: [{ parentId: { $exists: true } }, { 'options.callback': { $gt: '' } }],
        },
      ],
    };
    await this.consequences.advanceStalled(
      await this.tasks.changedBefore(Date.now() - TOLERANCE_MS, leadsOn).toArray(),
    );
  }

  private async endBackOffs(): Promise<void> {
    for await (const tasks of this.tasks.transitionAll({ notBefore: { $lte: new Date() } }, queued)) {
      for (const task of tasks) this.consequences.follow(task);
    }
  }

  /** A pipeline goes as a whole, and its own record last. */
  private async expireFinished(): Promise<void> {
    const before = new Date(Date.now() - this.settings.keepTasksSeconds * 1000);
    const due = this.tasks.find(
      { lastUsed: { $lt: before }, parentId: { $exists: false } },
      { limit: SWEEP_BATCH, projection: { bucket: 1 } },
    );
    for (const { _id, bucket } of await due.toArray()) {
      const whole: TaskFilter = { $or: [{ _id }, stepsIn(_id)] };
      if (
        await this.tasks.findOne({
          $and: [whole, { $or: [{ status: { $in: UNFINISHED } }, { 'changes.0': { $exists: true } }] }],
        })
      )
        continue;
      const all = await this.tasks.find(whole, { projection: { attempts: 1, objects: 1 } }).toArray();
      for (const name of temporaryDatasets(_id, all))
        await this.peers.call(
          StoreService.method.drop,
          { prefix: PREFIXES.datasets, name, force: true },
          bucket,
        );
      const ids = all.map((task) => task._id);
      await this.logs.remove(ids);
      await this.tasks.remove(ids.filter((id) => id !== _id));
      await this.tasks.remove([_id]);
    }
  }
}

/** The names and patterns of what a task and its steps have kept in the store. */
function temporaryDatasets(id: string, tasks: readonly TaskRecord[]): Set<string> {
  const inputs = tasks
    .flatMap(({ objects }) => objects)
    .filter((path) => path.startsWith(PREFIXES.datasets + INPUTS_PREFIX))
    .map((path) => path.slice(PREFIXES.datasets.length));
  return new Set(
    tasks.some(({ attempts }) => attempts > 0) ? [`${RESULTS_FOLDER}${id}*`, ...inputs] : inputs,
  );
}
