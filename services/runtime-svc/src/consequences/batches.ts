import { type Background, pause } from '@ohmline/service-kit';

const MAX_BATCH = 500;

/** Handles items in order, and together those that arrived while it was busy. A batch that fails is dropped. */
export class Batches<Item> {
  private isBusy = false;
  private readonly items: Item[] = [];
  private current: Item[] = [];

  constructor(
    private readonly name: string,
    private readonly background: Background,
    private readonly handle: (items: Item[]) => Promise<void>,
    /** How long a batch that is not full waits for more. */
    private readonly gatherMs = 0,
  ) {}

  /** The items that wait, and those that are being handled. */
  get held(): Item[] {
    return [...this.current, ...this.items];
  }

  add(item: Item): void {
    this.items.push(item);
    if (!this.isBusy) this.next();
  }

  private next(): void {
    this.current = [];
    this.isBusy = this.items.length > 0;
    if (this.isBusy)
      this.background.run(this.name, async () => {
        if (this.gatherMs > 0 && this.items.length < MAX_BATCH) await pause(this.gatherMs);
        this.current = this.items.splice(0, MAX_BATCH);
        await this.handle(this.current).finally(() => this.next());
      });
  }
}
