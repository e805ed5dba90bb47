import type { JsonObject, JsonValue } from '@bufbuild/protobuf';
import { Inject, Injectable } from '@nestjs/common';
import {
  errorFromCode,
  type InlineInput,
  InvalidArgumentError,
  type Metadata,
  NotFoundError,
  OhmlineError,
  ONLINE_TIMEOUT_MS,
  type OnlineReply,
  type OnlineRequest,
  onlineSubject,
  quote,
  quoteAll,
  TimeoutError,
  UnavailableError,
  writeOnlineRequest,
} from '@ohmline/contracts';
import { checkLabel, DEFAULT_LABEL } from '@ohmline/metadata';
import { Bus, currentTrace, Metrics, secondsSince, servingToken, SETTINGS } from '@ohmline/service-kit';
import { LRUCache } from 'lru-cache';
import { setImmediate } from 'node:timers/promises';
import type { GatewaySettings } from '../settings.js';
import { PoolWaker } from './pool-waker.js';
import { ServedModels } from './served-models.js';

export const ONLINE_ACTIONS = ['predict', 'predict_proba', 'decision_function', 'transform'];

interface Asked {
  name: string;
  action?: string;
  x?: InlineInput;
  kwargs?: JsonObject;
  label?: string;
}

export interface Prediction {
  /** Tagged JSON. */
  value: JsonValue;
  version: string;
  floats?: boolean;
  warnings?: string[];
}

/** The online path: one request to a worker that holds the model warm. */
@Injectable()
export class Predictions {
  private readonly durations;
  private readonly tokens = new LRUCache<string, string>({
    max: 1000,
    ttl: 10_000,
    memoMethod: (bucket) => servingToken(this.settings.serviceKey, bucket),
  });
  private turn?: Promise<void>;

  constructor(
    @Inject(SETTINGS) private readonly settings: GatewaySettings,
    private readonly models: ServedModels,
    private readonly bus: Bus,
    private readonly pools: PoolWaker,
    metrics: Metrics,
  ) {
    this.durations = metrics.histogram(
      'ohmline_prediction_duration_seconds',
      'Time taken by an online prediction.',
      ['code'],
    );
  }

  /** Undefined if there is no such model. */
  async find(bucket: string, name: string): Promise<Metadata | undefined> {
    try {
      return (await this.models.get(bucket, name)).metadata;
    } catch (error) {
      if (error instanceof NotFoundError) return undefined;
      throw error;
    }
  }

  async predict(given: Asked, bucket: string): Promise<Prediction> {
    const start = performance.now();
    try {
      const prediction = await this.ask(given, bucket);
      this.durations.observe({ code: 'ok' }, secondsSince(start));
      return prediction;
    } catch (error) {
      const code = error instanceof OhmlineError ? error.code : 'internal';
      this.durations.observe({ code }, secondsSince(start));
      throw error;
    }
  }

  private async ask(given: Asked, bucket: string): Promise<Prediction> {
    const { name, x, kwargs = {} } = given;
    const action = given.action || 'predict';
    const label = checkLabel(given.label || DEFAULT_LABEL);
    if (!ONLINE_ACTIONS.includes(action))
      throw new InvalidArgumentError(
        `${quote(action)} is not served online. Use one of ${quoteAll(ONLINE_ACTIONS)}, or a task.`,
      );
    if (!x)
      throw new InvalidArgumentError(
        'An online prediction takes a table or a value. For a dataset, submit a task.',
      );
    const { metadata, json, secrets } = await this.models.get(bucket, name);
    if (secrets instanceof Error) throw secrets;
    const request: OnlineRequest = {
      action,
      x,
      kwargs,
      token: this.tokens.memo(bucket),
      secrets,
      trace: currentTrace(),
    };
    void this.pools.wake(label, bucket);
    // Requests that arrived together then leave in one write, and reach the worker as one batch.
    await (this.turn ??= setImmediate().then(() => (this.turn = undefined)));
    const reply = await this.bus.send(
      onlineSubject(bucket, label),
      writeOnlineRequest(json, request),
      {},
      ONLINE_TIMEOUT_MS,
    );
    if (reply === 'nobody listens') throw new UnavailableError(await this.pools.whyUnserved(label, bucket));
    if (reply === 'timed out')
      throw new TimeoutError(`The prediction took over ${ONLINE_TIMEOUT_MS / 1000} s. Submit it as a task.`);
    if (typeof reply === 'string') throw new UnavailableError('The worker did not answer. Try again.');
    const answer = reply.json<OnlineReply>();
    if ('error' in answer) throw errorFromCode(answer.error.code, answer.error.message);
    return {
      value: answer.value,
      floats: answer.floats,
      warnings: answer.warnings,
      version: metadata.version,
    };
  }
}
