import { Injectable } from '@nestjs/common';
import { LRUCache } from 'lru-cache';

/** How long the tasks that one slot claims together should take. */
export const RUN_MS = 100;
const MAX_RUN = 64;
/** So many quick tasks in a row earn a run one more. */
const QUICK_PER_PLACE = 4;

/** Learns which pipelines have steps so quick that claiming them one by one would take longer than running them. */
@Injectable()
export class Pace {
  private readonly groups = new LRUCache<string, { count: number; totalMs: number }>({ max: 100 });

  note(group: string, ms: number): void {
    const { count, totalMs } = this.groups.get(group) ?? { count: 0, totalMs: 0 };
    if (ms > RUN_MS) this.groups.delete(group);
    else this.groups.set(group, { count: count + 1, totalMs: totalMs + ms });
  }

  /** How many of the group's tasks a slot should take at once. */
  runLength(group: string): number {
    const { count, totalMs } = this.groups.get(group) ?? { count: 0, totalMs: Infinity };
    return Math.max(1, Math.floor(Math.min(MAX_RUN, count / QUICK_PER_PLACE, (RUN_MS * count) / totalMs)));
  }
}
