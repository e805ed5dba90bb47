import type { Consumer } from '@nats-io/jetstream';
import type { Msg } from '@nats-io/transport-node';
import { Inject, Injectable } from '@nestjs/common';
import { labelConsumer, messageOf, type QueuedTask, TASK_STREAM } from '@ohmline/contracts';
import { Bus, Health, Log, pause, SETTINGS } from '@ohmline/service-kit';
import type { WorkerSettings } from '../settings.js';
import { AttemptRunner } from './attempt-runner.js';
import { Pace } from './pace.js';
import { Slots } from './slots.js';

const PULL_EXPIRY_MS = 3000;
const RETRY_DELAY_MS = 500;

/**
 * Pulls from each label's queue only while a slot is free, so that it hoards nothing: one task, or
 * as many like steps of a pipeline as take a moment together.
 */
@Injectable()
export class Intake {
  constructor(
    @Inject(SETTINGS) private readonly settings: WorkerSettings,
    private readonly bus: Bus,
    private readonly slots: Slots,
    private readonly pace: Pace,
    private readonly attempts: AttemptRunner,
    private readonly health: Health,
    private readonly log: Log,
  ) {}

  /** A pull cannot be withdrawn, so shutdown does not wait for these loops: closing the connection ends them. */
  start(): void {
    for (const label of this.settings.labels) void this.pull(label);
  }

  async takeOne(taskId: string): Promise<void> {
    const slot = this.slots.tryTake();
    if (slot) await this.attempts.start([taskId], slot);
  }

  private async pull(label: string): Promise<void> {
    let consumer: Consumer | undefined;
    while (!this.isStopping()) {
      try {
        consumer ??= await this.bus.jetStream.consumers.get(TASK_STREAM, labelConsumer(label));
        await this.slots.vacancy();
        const message = this.isStopping() ? null : await consumer.next({ expires: PULL_EXPIRY_MS });
        if (!message) continue;
        // Another label's pull may have filled the slot meanwhile.
        const slot = this.isStopping() ? undefined : this.slots.tryTake();
        if (!slot) {
          message.nak();
          continue;
        }
        const { id, group } = message.json<QueuedTask>();
        const more = group ? await this.moreOf(group, label) : [];
        void this.attempts.start([id, ...more.map((each) => each.json<QueuedTask>().id)], slot, {
          group,
          accept() {
            message.ack();
            for (const each of more) each.respond('+ACK');
          },
          refuse() {
            message.nak(RETRY_DELAY_MS);
            for (const each of more) each.respond('-NAK');
          },
        });
      } catch (error) {
        consumer = undefined;
        if (!this.isStopping()) this.log.warn({ label, reason: messageOf(error) }, 'cannot pull tasks');
        await pause(RETRY_DELAY_MS, this.health.stopping);
      }
    }
  }

  /** Those that wait right now. The client library has no pull that does not wait, so this is JetStream's own request. Never rejects. */
  private async moreOf(group: string, label: string): Promise<Msg[]> {
    const batch = this.pace.runLength(group) - 1;
    const found: Msg[] = [];
    if (batch === 0) return found;
    try {
      const replies = await this.bus.connection.requestMany(
        `$JS.API.CONSUMER.MSG.NEXT.${TASK_STREAM}.${labelConsumer(label)}`,
        JSON.stringify({ batch, no_wait: true }),
        { strategy: 'count', maxMessages: batch, maxWait: RETRY_DELAY_MS, noMux: true },
      );
      for await (const reply of replies) {
        // An empty reply says that the queue has no more.
        if (reply.data.length === 0) break;
        if (reply.json<QueuedTask>().group === group) found.push(reply);
        else reply.respond('-NAK');
      }
    } catch (error) {
      this.log.warn({ label, reason: messageOf(error) }, 'cannot pull more tasks');
    }
    return found;
  }

  private isStopping(): boolean {
    return this.health.stopping.aborted;
  }
}
