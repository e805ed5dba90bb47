import { AckPolicy, type Consumer, RetentionPolicy, type StreamConfig } from '@nats-io/jetstream';
import { createInbox, headers, nanos } from '@nats-io/transport-node';
import { messageOf, UnavailableError } from '@ohmline/contracts';
import { pause, withDeadline } from '../lifecycle/waiting.js';
import type { Log } from '../observability/log.js';
import type { Bus } from './bus.js';

const CONSUMER = 'receivers';
const CONFIRM_HEADER = 'ohmline-confirm-to';
const CONFIRM_TIMEOUT_MS = 5000;
/** A sender repeats what was not confirmed, so an older message is of no use. */
const MAX_AGE_MS = 60_000;
const PULL_EXPIRY_MS = 3000;
const RETRY_DELAY_MS = 500;

/**
 * Carries what one service must tell another without fail, over JetStream, to one replica of the receiver.
 * JetStream's storage may be lost, so the sender keeps its own record until the receiver has confirmed the message.
 */
export class WorkQueue<Message> {
  constructor(
    private readonly bus: Bus,
    private readonly names: { stream: string; subject: string },
  ) {}

  /** The sender's service makes this stream. */
  get streamConfig(): Partial<StreamConfig> & { name: string } {
    const { stream: name, subject } = this.names;
    return { name, subjects: [subject], retention: RetentionPolicy.Workqueue, max_age: nanos(MAX_AGE_MS) };
  }

  /** Resolves once the receiver has handled the message. After a rejection it may still do so. */
  async send(message: Message): Promise<void> {
    const inbox = this.bus.connection.subscribe(createInbox(this.bus.options.inboxPrefix), { max: 1 });
    const fields = headers();
    fields.set(CONFIRM_HEADER, inbox.getSubject());
    try {
      await this.bus.jetStream.publish(this.names.subject, JSON.stringify(message), { headers: fields });
      const confirmation = await withDeadline(inbox[Symbol.asyncIterator]().next(), CONFIRM_TIMEOUT_MS);
      if (!confirmation || confirmation.done)
        throw new UnavailableError(`Nobody confirms the messages of ${this.names.stream}.`);
    } finally {
      inbox.unsubscribe();
    }
  }

  /**
   * A message may come twice. A pull cannot be withdrawn, so a shutdown should not wait for this: closing the
   * connection ends it. It never rejects.
   */
  async receive(handle: (message: Message) => Promise<void>, stopping: AbortSignal, log: Log): Promise<void> {
    const isStopping = (): boolean => stopping.aborted;
    let consumer: Consumer | undefined;
    while (!isStopping()) {
      try {
        consumer ??= await this.openConsumer();
        const message = await consumer.next({ expires: PULL_EXPIRY_MS });
        if (!message) continue;
        await handle(message.json<Message>());
        message.ack();
        const inbox = message.headers?.get(CONFIRM_HEADER);
        if (inbox) this.bus.connection.publish(inbox);
      } catch (error) {
        // Until the sender's service has started there is no stream, and that is no fault.
        log[consumer && !isStopping() ? 'warn' : 'debug'](
          { stream: this.names.stream, reason: messageOf(error) },
          'cannot receive messages',
        );
        consumer = undefined;
        await pause(RETRY_DELAY_MS, stopping);
      }
    }
  }

  private async openConsumer(): Promise<Consumer> {
    const { consumers } = await this.bus.jetStream.jetstreamManager(false);
    await consumers.add(this.names.stream, { durable_name: CONSUMER, ack_policy: AckPolicy.Explicit });
    return this.bus.jetStream.consumers.get(this.names.stream, CONSUMER);
  }
}
