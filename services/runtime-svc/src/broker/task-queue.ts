import { AckPolicy } from '@nats-io/jetstream';
import { nanos } from '@nats-io/transport-node';
import { Injectable } from '@nestjs/common';
import { labelConsumer, messageOf, type QueuedTask, TASK_STREAM, taskSubject } from '@ohmline/contracts';
import { Bus, Log, withDeadline } from '@ohmline/service-kit';
import { PoolCatalog } from '../pools/pool-catalog.js';
import type { TaskRecord } from '../tasks/task-record.js';
import { Broker } from './broker.js';

/** A worker acknowledges once it has claimed the task, and from then on its lease counts. */
const ACK_WAIT_MS = 10_000;
const CONSUMER_CHECK_MS = 5000;
const CONSUMER_WAIT_MS = 500;

/** Tells workers of waiting tasks. A task may be offered twice, because only one claim succeeds. */
@Injectable()
export class TaskQueue {
  private readonly consumerChecked = new Map<string, number>();

  constructor(
    private readonly bus: Bus,
    private readonly broker: Broker,
    private readonly pools: PoolCatalog,
    private readonly log: Log,
  ) {}

  /** Never fails: the sweeper offers a task again if this offer is lost. */
  offer({ _id, bucket, label, queued, group }: TaskRecord): void {
    if (!queued || this.pools.startsJobs(label)) return;
    const message: QueuedTask = { id: _id, queuedMs: queued.getTime(), group };
    this.bus.jetStream
      .publish(taskSubject(bucket, label), JSON.stringify(message))
      .catch((error: unknown) => {
        this.log.warn({ err: error, task: _id }, 'could not offer a task');
      });
  }

  /**
   * Never fails, and waits only briefly. Heartbeats call it, and must be answered while JetStream elects a leader.
   * After a failure, the next heartbeat tries again.
   */
  async ensureConsumer(label: string): Promise<void> {
    if (Date.now() - (this.consumerChecked.get(label) ?? 0) < CONSUMER_CHECK_MS) return;
    this.consumerChecked.set(label, Date.now());
    const adding = this.broker.manager.consumers
      .add(TASK_STREAM, {
        durable_name: labelConsumer(label),
        filter_subject: taskSubject('*', label),
        ack_policy: AckPolicy.Explicit,
        ack_wait: nanos(ACK_WAIT_MS),
        max_waiting: 10_000,
      })
      .catch((error: unknown) => {
        this.consumerChecked.delete(label);
        this.log.warn({ label, reason: messageOf(error) }, "could not make a label's queue");
      });
    await withDeadline(adding, CONSUMER_WAIT_MS);
  }

  /** When the task at the front of a label's queue was queued; undefined if the queue is empty. */
  async frontTime(label: string): Promise<Date | undefined> {
    const query = { seq: 0, next_by_subj: taskSubject('*', label) };
    const front = await this.broker.manager.streams.getMessage(TASK_STREAM, query);
    return front ? new Date(front.json<QueuedTask>().queuedMs) : undefined;
  }
}
