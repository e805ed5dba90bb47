import { Inject, Injectable } from '@nestjs/common';
import { SETTINGS } from '@ohmline/service-kit';
import type { WorkerSettings } from '../settings.js';

/** Each waiting task keeps its runner, so past this many for each slot only awaited tasks are taken. */
const WAITING_PER_SLOT = 4;

/** A task's claim to run. It gives the slot up while it waits for another task. */
export interface Slot {
  setWaiting(isWaiting: boolean): void;
  release(): void;
}

/** Counts the tasks that may run at once. */
@Injectable()
export class Slots {
  private readonly counts = { running: 0, waiting: 0, released: 0 };
  private readonly waiters: (() => void)[] = [];

  constructor(@Inject(SETTINGS) private readonly settings: WorkerSettings) {}

  get hasWaiting(): boolean {
    return this.counts.waiting > 0;
  }

  /** Resolves when the queue's next task could have a slot. It reserves nothing. */
  async vacancy(): Promise<void> {
    while (!this.isFree(false)) await new Promise<void>((resolve) => this.waiters.push(resolve));
  }

  tryTake(isAwaited = false): Slot | undefined {
    if (!this.isFree(isAwaited)) return undefined;
    let state: keyof Slots['counts'] = 'running';
    this.counts.running += 1;
    const become = (next: typeof state): void => {
      if (state === 'released') return;
      this.counts[state] -= 1;
      this.counts[(state = next)] += 1;
      // The label that lost the last race began to wait last. Waking it first makes labels take turns.
      for (const wake of this.waiters.splice(0).reverse()) wake();
    };
    return {
      setWaiting: (isWaiting) => become(isWaiting ? 'waiting' : 'running'),
      release: () => become('released'),
    };
  }

  private isFree(isAwaited: boolean): boolean {
    const { running, waiting } = this.counts;
    const { slots } = this.settings;
    return running < slots && (isAwaited || waiting < WAITING_PER_SLOT * slots);
  }
}
