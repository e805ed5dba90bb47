import { AckPolicy } from '@nats-io/jetstream';
import { nanos } from '@nats-io/transport-node';
import { Injectable, type OnModuleInit } from '@nestjs/common';
import { labelConsumer, type QueuedTask, TASK_STREAM, taskSubject } from '@ohmline/contracts';
import { Background, Bus } from '@ohmline/service-kit';
import { LRUCache } from 'lru-cache';
import { Streams } from '../outbox/streams.js';
import { Dispatcher } from './dispatcher.js';
import { Notices } from './notices.js';

/** It stands in the place of a task's id, which has no colon. The label follows. */
const TICKET = 'next:';
/** A worker acknowledges once it has claimed a task, and from then on its lease counts. */
const ACK_WAIT_MS = 10_000;
const CONSUMER_CHECK_MS = 5000;
const WORKER_MEMORY_MS = 30_000;

/** @returns Undefined for the id of a task. */
export function labelOfTicket(id: string): string | undefined {
  return id.startsWith(TICKET) ? id.slice(TICKET.length) : undefined;
}

/**
 * Serves workers that do not poll, but pull tasks' ids from a stream and claim them. While their label has work, the
 * stream holds a ticket for it. A claim of the ticket gets the task that is next, so these workers are fair too.
 */
@Injectable()
export class TaskStream implements OnModuleInit {
  /** The labels that have such workers. */
  private readonly labels = new LRUCache<string, true>({ max: 10_000, ttl: WORKER_MEMORY_MS });
  private readonly consumers = new LRUCache<string, true>({ max: 10_000, ttl: CONSUMER_CHECK_MS });
  private readonly checking = new Set<string>();

  constructor(
    private readonly bus: Bus,
    private readonly streams: Streams,
    private readonly dispatcher: Dispatcher,
    private readonly notices: Notices,
    private readonly background: Background,
  ) {}

  onModuleInit(): void {
    this.notices.listen((notice) => {
      if (notice.type === 'task' && notice.state === 'queued' && this.labels.has(notice.label))
        this.check(notice.label);
    });
  }

  /** For each heartbeat of such a worker. It does not wait, because JetStream may be electing a leader. */
  serve(label: string): void {
    this.labels.set(label, true);
    this.check(label);
  }

  /** For a ticket that has been used. */
  replaceTicket(label: string): void {
    this.background.run('offering a task', () => this.publishTicket(label));
  }

  private check(label: string): void {
    if (this.checking.has(label)) return;
    this.checking.add(label);
    this.background.run('offering a task', () =>
      this.ensureTicket(label).finally(() => this.checking.delete(label)),
    );
  }

  private async ensureTicket(label: string): Promise<void> {
    const { consumers, streams } = this.streams.manager;
    const subject = taskSubject('*', label);
    if (!this.consumers.has(label)) {
      await consumers.add(TASK_STREAM, {
        durable_name: labelConsumer(label),
        filter_subject: subject,
        ack_policy: AckPolicy.Explicit,
        ack_wait: nanos(ACK_WAIT_MS),
        max_waiting: 10_000,
      });
      this.consumers.set(label, true);
    }
    if (!(await this.dispatcher.hasWork(label))) return;
    const front = { seq: 0, next_by_subj: subject };
    if (!(await streams.getMessage(TASK_STREAM, front))) await this.publishTicket(label);
  }

  private async publishTicket(label: string): Promise<void> {
    const ticket: QueuedTask = { id: TICKET + label, queuedMs: Date.now() };
    await this.bus.jetStream.publish(taskSubject('_', label), JSON.stringify(ticket));
  }
}
