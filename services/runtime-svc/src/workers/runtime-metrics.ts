import { Injectable, type OnApplicationBootstrap } from '@nestjs/common';
import { Background, LONG_BUCKETS_SECONDS, Metrics } from '@ohmline/service-kit';
import { PoolCatalog } from '../pools/pool-catalog.js';
import { PoolRepository } from '../pools/pool.repository.js';
import { TaskRepository } from '../tasks/task.repository.js';
import type { TaskRecord } from '../tasks/task-record.js';
import { Workers } from './workers.service.js';

const INTERVAL_MS = 5000;
/** A task may name any label, so those that no pool or worker has are counted together. */
const UNKNOWN = '(unknown)';

/** Every replica reports the whole installation's gauges, so a query takes their maximum. */
@Injectable()
export class RuntimeMetrics implements OnApplicationBootstrap {
  private readonly durations;
  private readonly gauges;

  constructor(
    private readonly tasks: TaskRepository,
    private readonly workers: Workers,
    private readonly pools: PoolCatalog,
    private readonly states: PoolRepository,
    private readonly background: Background,
    metrics: Metrics,
  ) {
    this.durations = {
      wait: metrics.histogram(
        'ohmline_task_wait_seconds',
        'From the queue to a worker.',
        ['label'],
        LONG_BUCKETS_SECONDS,
      ),
      run: metrics.histogram(
        'ohmline_task_run_seconds',
        "An attempt's time on a worker.",
        ['label', 'outcome'],
        LONG_BUCKETS_SECONDS,
      ),
    };
    this.gauges = {
      waiting: metrics.gauge('ohmline_tasks_waiting', 'Tasks that a worker could start.', ['label']),
      oldest: metrics.gauge('ohmline_oldest_task_wait_seconds', 'How long the oldest of them has waited.', [
        'label',
      ]),
      slots: metrics.gauge('ohmline_slots', 'Slots of running workers.', ['label']),
      busy: metrics.gauge('ohmline_busy_slots', 'Slots that run a task.', ['label']),
      outdated: metrics.gauge(
        'ohmline_outdated_workers',
        'Workers that get no tasks until they are upgraded.',
        ['label'],
      ),
      replicas: metrics.gauge('ohmline_pool_replicas', 'Pods that a pool has asked for.', ['pool']),
      problems: metrics.gauge('ohmline_pool_problems', 'Above 0 while pods of a pool cannot start.', [
        'pool',
      ]),
    };
  }

  onApplicationBootstrap(): void {
    this.background.repeat('measuring the backlog', INTERVAL_MS, () => this.measure());
  }

  noteStart({ label, waitedSince = new Date() }: TaskRecord): void {
    this.durations.wait.observe({ label }, secondsSince(waitedSince));
  }

  noteEnd({ label, status, started = new Date() }: TaskRecord): void {
    this.durations.run.observe(
      { label, outcome: status === 'PENDING' ? 'retried' : status.toLowerCase() },
      secondsSince(started),
    );
  }

  private async measure(): Promise<void> {
    const [backlogs, workers, states] = await Promise.all([
      this.tasks.backlogs(),
      this.workers.list(),
      this.states.byName(),
    ]);
    const known = new Set([...this.pools.labelsFor(), ...workers.flatMap(({ labels }) => labels)]);
    const { waiting, oldest, slots, busy, outdated, replicas, problems } = this.gauges;
    for (const gauge of Object.values(this.gauges)) gauge.reset();
    for (const label of [...known, UNKNOWN]) {
      const own = backlogs.filter((each) => (known.has(each.label) ? each.label : UNKNOWN) === label);
      waiting.set(
        { label },
        own.reduce((sum, { count }) => sum + count, 0),
      );
      oldest.set(
        { label },
        own.reduce((most, { since }) => Math.max(most, secondsSince(since)), 0),
      );
      const offering = workers.filter(({ labels }) => labels.includes(label));
      outdated.set({ label }, offering.filter(({ problem }) => problem).length);
      slots.set(
        { label },
        offering.reduce((sum, worker) => sum + worker.slots, 0),
      );
      busy.set(
        { label },
        offering.reduce((sum, worker) => sum + worker.busySlots, 0),
      );
    }
    for (const { name: pool } of this.pools.all) {
      replicas.set({ pool }, states.get(pool)?.replicas ?? 0);
      problems.set({ pool }, states.get(pool)?.problems?.length ?? 0);
    }
  }
}

function secondsSince(time: Date): number {
  return (Date.now() - time.getTime()) / 1000;
}
