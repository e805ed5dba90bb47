import { checkBucket, checkLabel, DEFAULT_LABEL } from '@ohmline/metadata';
import { processSettings, setting } from '@ohmline/service-kit';
import { randomBytes } from 'node:crypto';
import { availableParallelism, homedir, hostname } from 'node:os';
import { join, resolve } from 'node:path';
import { z } from 'zod';
import { availableCpus } from './runners/cpus.js';
import { containerMegabytes } from './runners/memory-budget.js';

export const workerSettings = processSettings.extend({
  /** How workers are known. */
  workerKey: setting.secret,
  /** The gateway, through which tasks reach the store. */
  url: setting.httpUrl,
  /** Must be unique among running workers. The default is the host's, with a random end. */
  workerName: z.string().default(() => `${hostname()}-${randomBytes(3).toString('hex')}`),
  /** Whose tasks it takes. */
  labels: setting.list(checkLabel).default([DEFAULT_LABEL]),
  /** How many tasks run at once. The default is one for each core, up to four. */
  slots: setting.count.default(() => Math.min(availableParallelism(), 4)),
  /** How many runners answer one version's online predictions at once. They are apart from those for tasks. 0 serves none. */
  onlineSlots: z.coerce.number().int().nonnegative().default(2),
  /** How many online predictions of one version may wait. */
  onlineQueue: setting.count.default(256),
  /** Whose models it serves online. Its key decides whose tasks it may run. */
  buckets: setting.list((bucket) => bucket === '*' || checkBucket(bucket)).default(['*']),
  /** Claims this one task, takes no other from the queue, and exits when it has ended. */
  taskId: z.string().optional(),
  /** An interpreter that has the Python SDK. */
  python: z.string().default('python3'),
  /** Where packages are installed. The default is in the user's cache, and in its home for the local stack. */
  environmentsDir: z
    .string()
    .transform((path) => resolve(path))
    .prefault(() => join(process.env.XDG_CACHE_HOME || join(homedir(), '.cache'), 'ohmline', 'environments')),
  /** Beyond this size on disk, the environments that have been unused for longest are removed. */
  environmentsMegabytes: setting.count.default(10_240),
  /** For the blobs that tasks have read, in the temporary folder. 0 keeps none. */
  blobCacheMegabytes: z.coerce.number().int().nonnegative().default(4096),
  /** The cores that tasks share, which decides their thread counts. The default is the container's limit. */
  cpus: z.coerce.number().positive().default(availableCpus),
  /** What the worker and its runners may use together. Near it, runners are stopped. The default is the container's limit, and 0 is none. */
  memoryMegabytes: z.coerce
    .number()
    .int()
    .nonnegative()
    .default(() => containerMegabytes()),
  /** For the models that each runner keeps loaded. The default is 1,024, or less so that all slots together take half of the memory. */
  modelCacheMegabytes: setting.count.optional(),
  /** Runners that stay warm for tasks, and all runners for online predictions. The default is twice their slots, plus 3. */
  idleRunners: setting.count.optional(),
  /** The languages for which a kernel is started at once. Any other gets its spare with its first notebook. */
  warmKernels: setting.list().default(['python']),
  /** Further variables of the worker's environment that runners may see. */
  runnerEnv: setting.list().default([]),
  /** How long running tasks may go on after SIGTERM, before they are handed back. The local stack gives them 3. */
  drainSeconds: z.coerce.number().nonnegative().default(20),
});

export type WorkerSettings = z.infer<typeof workerSettings>;
