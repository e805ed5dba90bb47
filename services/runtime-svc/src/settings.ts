import { FIRST_WORKER_PROTOCOL, WORKER_PROTOCOL } from '@ohmline/contracts';
import { databaseSettings, serviceSettings, setting } from '@ohmline/service-kit';
import { z } from 'zod';
import { poolSchema } from './pool-settings.js';

export const runtimeSettings = serviceSettings.extend({
  ...databaseSettings.shape,
  /** How long a worker may be silent before its tasks go to another. */
  leaseSeconds: setting.seconds.default(20),
  /** How often a task may lose its worker or runner before it fails. */
  maxLostAttempts: setting.count.default(3),
  /** A worker with an earlier protocol finishes the tasks that it holds, and gets no more. */
  minWorkerProtocol: setting.count.max(WORKER_PROTOCOL).default(FIRST_WORKER_PROTOCOL),
  /** How many of a bucket's tasks may wait at once. */
  maxQueuedTasks: setting.count.default(100_000),
  /** How long a finished task is kept, with its result and its log. */
  keepTasksSeconds: setting.seconds.default(7 * 86_400),
  /** The size of the stream of events. Beyond it, the oldest go before their seven days are over. */
  eventsMegabytes: setting.count.default(512),
  /** Copies of each JetStream stream. */
  streamReplicas: setting.count.default(1),
  /** The worker pools, as JSON. The chart writes it. */
  pools: setting.json(z.array(poolSchema)).default([]),
  /** Where the pools are. */
  namespace: z.string().default('default'),
});

export type RuntimeSettings = z.infer<typeof runtimeSettings>;
