import { setting } from '@ohmline/service-kit';
import { z } from 'zod';

const quantity = z.union([z.string(), z.number()]).transform(String);

/** Workers in Kubernetes, whose number follows the work. */
export const poolSchema = z.object({
  name: z.string(),
  /** Its Deployment, or with the mode `job` its PodTemplate. Its pods carry this as the label `ohmline.io/pool`. */
  workload: z.string(),
  mode: z.enum(['deployment', 'job']),
  labels: z.array(z.string()),
  buckets: z.array(z.string()),
  slots: setting.count,
  /** What its workers have as OHMLINE_ONLINE_SLOTS. */
  onlineSlots: z.int().min(0).default(2),
  minReplicas: z.int().min(0),
  maxReplicas: setting.count,
  idleSeconds: z.number().min(0),
  gpuResource: z.string(),
  /** What each of its pods has, unless a task asks for another number. */
  gpus: z.number().min(0).default(0),
  /** With the mode `job`: the LocalQueue of Kueue that admits its Jobs. */
  queueName: z.string().default(''),
  /** The most that one task may ask for. */
  maxPerTask: z.object({ cpu: quantity, memory: quantity, gpus: z.int().min(0) }),
});

export type Pool = z.infer<typeof poolSchema>;

export const POOL_LABEL = 'ohmline.io/pool';

/** How the names of the pool's pods begin, and so those of its workers. Kubernetes limits their length. */
export function podPrefixOf({ workload, mode }: Pool): string {
  return mode === 'job' ? `${workload.slice(0, 46)}-` : `${workload}-`.slice(0, 58);
}

/** Several pools may offer a label. The first grows for it, and the others help out while they run. */
export function ownerOf(pools: readonly Pool[], label: string): Pool | undefined {
  return pools.find(({ labels }) => labels.includes(label));
}
