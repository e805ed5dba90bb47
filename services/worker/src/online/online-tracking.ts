import type { JsonObject } from '@bufbuild/protobuf';
import { type ConnectOptions, Ohmline, type Tracker } from '@ohmline/client';
import { decodeValue, messageOf } from '@ohmline/contracts';
import type { Log, Metrics } from '@ohmline/service-kit';
import { LRUCache } from 'lru-cache';
import { setImmediate } from 'node:timers/promises';
import type { ModelWork, RunnerResult } from '../runners/protocol.js';
import { logData } from '../tracking/task-tracking.js';

const MAX_PENDING = 1000;

/** Logs a tracked model's predictions after they have been answered, to one run a day. When it falls behind, it leaves some out. */
export class OnlineTracking {
  private readonly trackers = new LRUCache<string, Promise<Tracker>>({ max: 1000, ttl: 120_000 });
  private readonly unlogged;
  private pending = 0;

  constructor(
    private readonly log: Log,
    metrics: Metrics,
  ) {
    this.unlogged = metrics.counter(
      'ohmline_online_unlogged_total',
      'Predictions of tracked models that could not be logged.',
      [],
    );
  }

  note(caller: ConnectOptions, label: string, work: ModelWork, { value }: RunnerResult): void {
    const { id, name, attributes } = work.metadata as {
      id: string;
      name: string;
      attributes?: { tracking?: JsonObject };
    };
    const experiment = attributes?.tracking?.[label];
    if (typeof experiment !== 'string') return;
    if (this.pending >= MAX_PENDING) return this.unlogged.inc();
    // A tracker holds its token, which changes every minute.
    const key = JSON.stringify([caller.apiKey, experiment, id]);
    const tracker = this.trackers.get(key) ?? open(new Ohmline(caller), experiment, id, name);
    this.trackers.set(key, tracker);
    this.pending += 1;
    void Promise.all([tracker, setImmediate()])
      .then(([opened]) => logData(opened, work, decodeValue(value)))
      .catch((error: unknown) => {
        if (this.trackers.delete(key))
          this.log.warn({ model: name, reason: messageOf(error) }, 'could not log a prediction');
        this.unlogged.inc();
      })
      .finally(() => (this.pending -= 1));
  }
}

async function open(om: Ohmline, experiment: string, modelId: string, model: string): Promise<Tracker> {
  const tracker = await om.runtime.experiment(experiment, { provider: 'simple', create: false });
  const day = new Date().toISOString().slice(0, 10);
  await tracker.start({ requestId: `online ${modelId} ${day}`, name: `${model} online, ${day}` });
  return tracker;
}
