import { existsSync, readFileSync } from 'node:fs';
import { availableParallelism } from 'node:os';
import { join } from 'node:path';

/** The container's limit if it has one. Node itself may count all cores of the machine. */
export function availableCpus(cgroup = '/sys/fs/cgroup'): number {
  const read = (name: string): string =>
    existsSync(join(cgroup, name)) ? readFileSync(join(cgroup, name), 'utf8') : '';
  const limit = read('cpu.max') || `${read('cpu/cpu.cfs_quota_us')} ${read('cpu/cpu.cfs_period_us')}`;
  const [quota = 0, period = 0] = limit.trim().split(/\s+/).map(Number);
  return Math.min(quota > 0 && period > 0 ? quota / period : Infinity, availableParallelism());
}
