import type { V1Pod } from '@kubernetes/client-node';
import { Inject, Injectable } from '@nestjs/common';
import { SETTINGS } from '@ohmline/service-kit';
import { LRUCache } from 'lru-cache';
import { Workers } from '../dispatch/workers.js';
import type { RuntimeSettings } from '../settings.js';
import { afterLoss, isHeldBy } from '../tasks/attempt-rules.js';
import { Lifecycle } from '../tasks/lifecycle.js';
import { TaskRepository } from '../tasks/task.repository.js';

/** Kubernetes gives the time of a container's end in whole seconds. */
const ROUNDING_MS = 1000;

/** A worker that the kernel has killed cannot say so. Its pod's status does, and this passes that on to its tasks. */
@Injectable()
export class MemoryKills {
  private readonly handled = new LRUCache<string, true>({ max: 10_000 });

  constructor(
    @Inject(SETTINGS) private readonly settings: RuntimeSettings,
    private readonly tasks: TaskRepository,
    private readonly lifecycle: Lifecycle,
    private readonly workers: Workers,
  ) {}

  async rescueTasks(pods: readonly V1Pod[]): Promise<void> {
    for (const { metadata: { name = '' } = {}, status } of pods) {
      const { state, lastState } = status?.containerStatuses?.[0] ?? {};
      const { reason, finishedAt } = state?.terminated ?? lastState?.terminated ?? {};
      const key = `${name} ${finishedAt?.getTime()}`;
      if (reason !== 'OOMKilled' || !finishedAt || this.handled.has(key)) continue;
      await this.rescue(name, finishedAt.getTime() + ROUNDING_MS);
      this.handled.set(key, true);
    }
  }

  /** The restarted container has the same name, and may already hold other attempts. */
  private async rescue(worker: string, killedMs: number): Promise<void> {
    // A poll of the dead process may still be waiting, and would get the task that is queued again.
    this.workers.withdraw(worker);
    const message = `Kubernetes killed the worker ${worker} for lack of memory (OOMKilled). Raise its pool's memory, or lower its slots.`;
    const cause = { code: 'resource_exhausted', type: 'OOMKilled', message };
    for (const { _id, attempts, worker: holder, started } of await this.tasks.find({ states: ['running'] })) {
      if (holder !== worker || !started || started.getTime() >= killedMs) continue;
      await this.lifecycle.update(_id, (task) =>
        isHeldBy(task, attempts) ? afterLoss(task, cause, this.settings.maxLostAttempts) : undefined,
      );
    }
  }
}
