import type { Assignment } from '@ohmline/contracts';

/** A worker's room for one task. */
export interface Slot {
  worker: string;
  labels: readonly string[];
  /** Those of the worker's key. A star stands for all. */
  buckets: readonly string[];
  protocol: number;
  /** Unset for a worker that would not use a pin, and looks every name up itself. */
  takesPins?: boolean;
  /** Makes the attempt's token. It is the same when a worker repeats a claim whose answer was lost. */
  secret?: string;
}

/** Why a slot's wait has ended: it is being given a task, it should look at the queues, or its poll is over. */
export type Wakening = { assignment: Promise<Assignment | undefined> } | 'look' | 'over';

export interface IdleSlot {
  slot: Slot;
  wake(wakening: Wakening): void;
}

export function mayServe({ buckets }: Pick<Slot, 'buckets'>, bucket: string): boolean {
  return buckets.includes('*') || buckets.includes(bucket);
}

/** The slots whose polls wait at this replica. */
export class IdleSlots {
  private readonly byWorker = new Map<string, IdleSlot[]>();

  get isEmpty(): boolean {
    return this.byWorker.size === 0;
  }

  wait(slot: Slot, ms: number): Promise<Wakening> {
    return new Promise((resolve) => {
      const timer = setTimeout(() => idle.wake('over'), ms);
      const idle: IdleSlot = {
        slot,
        wake: (wakening) => {
          clearTimeout(timer);
          const others = this.byWorker.get(slot.worker)?.filter((each) => each !== idle) ?? [];
          if (others.length > 0) this.byWorker.set(slot.worker, others);
          else this.byWorker.delete(slot.worker);
          resolve(wakening);
        },
      };
      this.byWorker.set(slot.worker, [...(this.byWorker.get(slot.worker) ?? []), idle]);
    });
  }

  /** One of the worker that has the most idle slots, so that tasks spread over the machines. */
  find(label: string, bucket: string): IdleSlot | undefined {
    let most: IdleSlot[] = [];
    for (const slots of this.byWorker.values()) {
      const slot = slots[0]?.slot;
      if (slots.length > most.length && slot?.labels.includes(label) && mayServe(slot, bucket)) most = slots;
    }
    return most[0];
  }

  /** Ends the polls of one worker, or of all. */
  dismiss(worker?: string): void {
    const slots = worker === undefined ? [...this.byWorker.values()].flat() : this.byWorker.get(worker);
    for (const idle of slots ?? []) idle.wake('over');
  }
}
