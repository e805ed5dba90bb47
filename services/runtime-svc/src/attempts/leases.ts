import type { MessageInitShape } from '@bufbuild/protobuf';
import { Inject, Injectable } from '@nestjs/common';
import type { Attempt, Failure, HeartbeatRequest, HeartbeatResponseSchema } from '@ohmline/contracts';
import { Bus, SETTINGS } from '@ohmline/service-kit';
import { Consequences } from '../consequences/consequences.js';
import type { RuntimeSettings } from '../settings.js';
import { SWEEP_BATCH, TaskRepository } from '../tasks/task.repository.js';
import type { TaskRecord } from '../tasks/task-record.js';
import { ended, failureText, queued, type Transition } from '../tasks/transitions.js';

/** A longer gap between two sweeps means that this service, NATS or MongoDB was away. */
const OUTAGE_MS = 4000;

/** An attempt owns its task for as long as its worker keeps saying so. */
@Injectable()
export class Leases {
  private reachable = { since: Date.now(), until: Date.now() };

  constructor(
    @Inject(SETTINGS) private readonly settings: RuntimeSettings,
    private readonly tasks: TaskRepository,
    private readonly consequences: Consequences,
    private readonly bus: Bus,
  ) {}

  end(): Date {
    return new Date(Date.now() + this.settings.leaseSeconds * 1000);
  }

  async renew({
    running,
    labels,
    slots,
  }: HeartbeatRequest): Promise<MessageInitShape<typeof HeartbeatResponseSchema>> {
    if (running.length === 0) return {};
    const own = {
      status: 'STARTED' as const,
      $or: running.map(({ taskId, number }) => ({ _id: taskId, attempts: number })),
    };
    await this.tasks.update(own, { $set: { leaseUntil: this.end() } });
    const found = await this.tasks.find(own, { projection: { attempts: 1, isWaiting: 1 } }).toArray();
    const recordOf = ({ taskId, number }: Attempt): TaskRecord | undefined =>
      found.find(({ _id, attempts }) => _id === taskId && attempts === number);
    const waiting = running.filter((attempt) => recordOf(attempt)?.isWaiting);
    const urgent = { label: { $in: labels }, queued: { $exists: true }, urgency: { $exists: true } };
    const awaited =
      waiting.length > 0
        ? await this.tasks
            .find(urgent, { sort: { urgency: -1 }, limit: slots, projection: { _id: 1 } })
            .toArray()
        : [];
    return {
      superseded: running.filter((attempt) => !recordOf(attempt)),
      waiting,
      awaited: awaited.map(({ _id }) => _id),
    };
  }

  async expire(): Promise<void> {
    await this.bus.connection.rtt();
    const lapsed = await this.tasks
      .find({ leaseUntil: { $lt: new Date() } }, { limit: SWEEP_BATCH, projection: { work: 0 } })
      .toArray();
    const now = Date.now();
    this.reachable = {
      since: now - this.reachable.until > OUTAGE_MS ? now : this.reachable.since,
      until: now,
    };
    // During an outage no worker could renew anything, so each gets a whole lease afterwards.
    if (now - this.reachable.since < this.settings.leaseSeconds * 1000) return;
    for (const task of lapsed) {
      const cause = {
        code: 'unavailable',
        type: 'WorkerLost',
        message: `The worker ${task.worker} stopped answering.`,
      };
      const changed = await this.tasks.transition(
        { _id: task._id, attempts: task.attempts, leaseUntil: task.leaseUntil },
        this.afterLoss(task, cause),
      );
      if (changed) this.consequences.follow(changed);
    }
  }

  afterLoss(task: TaskRecord, cause: Pick<Failure, 'code' | 'type' | 'message'>): Transition {
    const lostAttempts = task.lostAttempts + 1;
    if (lostAttempts < this.settings.maxLostAttempts) return queued({ lostAttempts });
    const message = `The task lost its runner or worker ${lostAttempts} times, so see whether it crashes or uses up the memory. ${cause.message}`;
    return ended('FAILURE', {
      lostAttempts,
      failure: failureText({ code: cause.code, type: cause.type, message }),
    });
  }
}
