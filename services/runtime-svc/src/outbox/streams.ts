import {
  JetStreamApiCodes,
  JetStreamApiError,
  type JetStreamManager,
  RetentionPolicy,
  type StreamConfig,
} from '@nats-io/jetstream';
import { nanos } from '@nats-io/transport-node';
import { Inject, Injectable, type OnApplicationBootstrap, type OnModuleInit } from '@nestjs/common';
import {
  EVENT_STREAM,
  eventSubject,
  LINEAGE_QUEUE,
  messageOf,
  PreconditionError,
  TASK_STREAM,
  taskSubject,
} from '@ohmline/contracts';
import { Background, Bus, Log, SETTINGS, WorkQueue } from '@ohmline/service-kit';
import type { RuntimeSettings } from '../settings.js';

const CHECK_INTERVAL_MS = 1000;
const EVENT_RETENTION_MS = 7 * 24 * 3600 * 1000;

const STREAMS: (Partial<StreamConfig> & { name: string })[] = [
  { name: TASK_STREAM, subjects: [taskSubject('*', '*')], retention: RetentionPolicy.Workqueue },
  { name: EVENT_STREAM, subjects: [eventSubject('*', '*', '*')], max_age: nanos(EVENT_RETENTION_MS) },
];

/** JetStream's streams. They hold nothing that MongoDB does not, so lost ones are simply made again. */
@Injectable()
export class Streams implements OnModuleInit, OnApplicationBootstrap {
  manager!: JetStreamManager;

  constructor(
    @Inject(SETTINGS) private readonly settings: RuntimeSettings,
    private readonly bus: Bus,
    private readonly background: Background,
    private readonly log: Log,
  ) {}

  async onModuleInit(): Promise<void> {
    this.manager = await this.bus.jetStream.jetstreamManager(false);
    await this.ensureStreams().catch((cause: unknown) => {
      if (cause instanceof Error && cause.name === 'JetStreamNotEnabled')
        throw new PreconditionError('NATS has no JetStream for this user. Enable it there.', { cause });
      // A cluster may be without a leader for a while. The streams are made once it has one.
      this.log.warn({ reason: messageOf(cause) }, 'waiting for JetStream');
    });
  }

  onApplicationBootstrap(): void {
    this.background.repeat('checking the streams', CHECK_INTERVAL_MS, () => this.ensureStreams());
  }

  private async ensureStreams(): Promise<void> {
    for (const config of [...STREAMS, new WorkQueue(this.bus, LINEAGE_QUEUE).streamConfig]) {
      try {
        await this.manager.streams.info(config.name);
      } catch (error) {
        if (!(error instanceof JetStreamApiError && error.code === JetStreamApiCodes.StreamNotFound))
          throw error;
        await this.manager.streams.add({ ...config, num_replicas: this.settings.streamReplicas });
      }
    }
  }
}
