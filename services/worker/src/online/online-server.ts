import { fromJsonString } from '@bufbuild/protobuf';
import { Inject, Injectable } from '@nestjs/common';
import { endTracking } from '@ohmline/client';
import {
  DEEP,
  messageOf,
  type Metadata,
  MetadataSchema,
  OhmlineError,
  type OnlineReply,
  type OnlineRequest,
  onlineSubject,
  PreconditionError,
  readOnlineRequest,
} from '@ohmline/contracts';
import {
  Bus,
  currentTrace,
  Log,
  Metrics,
  replyWithKeepalives,
  ServerSpan,
  SETTINGS,
  withDeadline,
} from '@ohmline/service-kit';
import { LRUCache } from 'lru-cache';
import { randomUUID } from 'node:crypto';
import { BlobCache } from '../blobs/blob-cache.js';
import { Lease } from '../environments/cache-folder.js';
import { Environments } from '../environments/environments.js';
import { prepareOnline } from '../preparation/models.js';
import { languageOf } from '../preparation/preparation.js';
import type { OnOutput } from '../runners/protocol.js';
import { RunnerPool } from '../runners/runner-pool.js';
import type { WorkerSettings } from '../settings.js';
import { WorkerMetrics } from '../worker-metrics.js';
import { OnlineEnvironments } from './online-environments.js';
import { OnlineQueue } from './online-queue.js';
import { OnlineTracking } from './online-tracking.js';

const DRAIN_MS = 10_000;

/** Answers online predictions. They have runners of their own, so no task keeps one waiting. */
@Injectable()
export class OnlineServer {
  private readonly runners: RunnerPool;
  private readonly queue: OnlineQueue;
  private readonly tracking: OnlineTracking;
  private readonly builds: OnlineEnvironments;
  private readonly models = new LRUCache<string, Metadata>({
    max: 1000,
    memoMethod: (json) => fromJsonString(MetadataSchema, json, DEEP),
  });
  /** Nothing stops an installation for a prediction. */
  private readonly never = new AbortController().signal;
  private readonly subscriptions: { drain: () => Promise<void> }[] = [];
  private readonly onOutput: OnOutput = (source, text) =>
    this.log.debug({ source, text }, 'output of an online model');

  constructor(
    @Inject(SETTINGS) private readonly settings: WorkerSettings,
    private readonly environments: Environments,
    private readonly bus: Bus,
    private readonly log: Log,
    metrics: Metrics,
    workerMetrics: WorkerMetrics,
    blobs: BlobCache,
  ) {
    this.runners = new RunnerPool(
      { ...settings, slots: settings.onlineSlots, mode: 'online' },
      workerMetrics,
      blobs,
    );
    this.builds = new OnlineEnvironments(environments, settings.url);
    this.queue = new OnlineQueue(this.runners, settings, this.onOutput);
    this.tracking = new OnlineTracking(log, metrics);
  }

  async start(): Promise<void> {
    const { labels, buckets, onlineSlots } = this.settings;
    for (const label of onlineSlots > 0 ? labels : []) {
      for (const bucket of buckets) {
        const subscription = this.bus.connection.subscribe(onlineSubject(bucket, label), {
          queue: 'workers',
          callback: (error, message) => {
            if (error)
              this.log.error(
                { bucket, reason: error.message },
                "cannot serve online. Set OHMLINE_BUCKETS to those of the worker's key",
              );
            else replyWithKeepalives(message, this.answer(message.string(), label), this.bus.maxMessageBytes);
          },
        });
        this.subscriptions.push(subscription);
      }
    }
    await this.bus.connection.flush();
  }

  /** Takes no more, and answers what it has. */
  async stop(): Promise<void> {
    const drained = Promise.allSettled(this.subscriptions.map(async (each) => each.drain()));
    await withDeadline(drained, 1000);
    await withDeadline(this.queue.drain().then(endTracking), DRAIN_MS);
    this.builds.stop();
    await this.runners.close();
  }

  private async answer(text: string, label: string): Promise<OnlineReply> {
    const { metadataJson, request } = readOnlineRequest(text);
    const span = new ServerSpan('prediction', request.trace);
    const reply = await span.run(() => this.predict(metadataJson, request, label));
    span.end('error' in reply ? reply.error.code : undefined);
    return reply;
  }

  private async predict(metadataJson: string, request: OnlineRequest, label: string): Promise<OnlineReply> {
    const lease = new Lease();
    try {
      const { url, modelCacheMegabytes } = this.settings;
      const stored = this.models.memo(metadataJson);
      const { bucket } = stored;
      const { token, secrets = {} } = request;
      if (Object.keys(secrets).length < Object.keys(stored.secrets).length)
        throw new PreconditionError("The gateway has not sent the model's secrets. Upgrade it.");
      const { environments, onOutput, never: signal } = this;
      const installing = { bucket, secrets, environments, onOutput, signal, lease };
      const environment = await this.builds.provide(stored, token, installing);
      const runner = { language: languageOf(stored, environment), environment, secrets };
      const work = await prepareOnline(stored, request, runner, installing);
      const answer = await this.queue.run(runner, {
        id: `online-${randomUUID()}`,
        bucket,
        url,
        token,
        trace: currentTrace(),
        tracking: '',
        modelCacheBytes: modelCacheMegabytes * 2 ** 20,
        work,
      });
      if (answer.type === 'failure')
        return {
          error: {
            code: answer.failure.code,
            message: `${answer.failure.type}: ${answer.failure.message.slice(0, 10_000)}`,
          },
        };
      this.tracking.note({ url, apiKey: token, bucket, isKnown: true }, label, work, answer);
      return { value: answer.value, floats: answer.floats, warnings: answer.warnings };
    } catch (error) {
      return {
        error: {
          code: error instanceof OhmlineError ? error.code : 'invalid_argument',
          message: messageOf(error),
        },
      };
    } finally {
      lease.release();
    }
  }
}
