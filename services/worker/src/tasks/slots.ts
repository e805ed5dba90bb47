import { Inject, Injectable } from '@nestjs/common';
import { SETTINGS } from '@ohmline/service-kit';
import type { WorkerSettings } from '../settings.js';

/** Each waiting task keeps its runner, so past this many for each slot only awaited tasks are taken. */
const WAITING_PER_SLOT = 4;

/** Past this many for each slot, a workflow that starts gives its runner up when it waits. */
const RESIDENT_PER_SLOT = 2;

/** A task's claim to run. It gives the slot up while it waits for another task. */
export interface Slot {
  setWaiting(isWaiting: boolean): void;
  release(): void;
}

/** Counts the tasks that may run at once. */
@Injectable()
export class Slots {
  private readonly counts = { running: 0, waiting: 0, released: 0 };

  constructor(@Inject(SETTINGS) private readonly settings: WorkerSettings) {}

  get hasWaiting(): boolean {
    return this.counts.waiting > 0;
  }

  get suspendsWorkflows(): boolean {
    return this.counts.waiting >= RESIDENT_PER_SLOT * this.settings.slots;
  }

  private get isCrowded(): boolean {
    return this.counts.waiting >= WAITING_PER_SLOT * this.settings.slots;
  }

  /** How many tasks of the queue the worker could start, with so many more that it may fetch ahead. */
  roomFor(ahead: number): number {
    return this.isCrowded ? 0 : this.settings.slots - this.counts.running + ahead;
  }

  tryTake(isAwaited = false): Slot | undefined {
    if (this.counts.running >= this.settings.slots || (this.isCrowded && !isAwaited)) return undefined;
    let state: keyof Slots['counts'] = 'running';
    this.counts.running += 1;
    const become = (next: typeof state): void => {
      if (state === 'released') return;
      this.counts[state] -= 1;
      this.counts[(state = next)] += 1;
    };
    return {
      setWaiting: (isWaiting) => become(isWaiting ? 'waiting' : 'running'),
      release: () => become('released'),
    };
  }
}
