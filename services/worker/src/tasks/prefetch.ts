/** How many of the last tasks tell how long the next will take. */
const SAMPLES = 32;
const MAX_PER_SLOT = 16;
/** Nothing is fetched ahead that would not start within this time. */
const HORIZON_MS = 50;

/**
 * How many tasks a worker should hold beyond its slots. A report and the next claim wait for the journal, and tasks that
 * are quicker than that would leave the slots idle most of the time. So it holds as many as it gets through meanwhile.
 * With tasks that take longer than a report, that is none.
 */
export class Prefetch {
  private readonly taskMs: number[] = [];
  private reportMs = 0;

  constructor(private readonly slots: number) {}

  get count(): number {
    if (this.taskMs.length < SAMPLES) return 0;
    const meanMs = this.taskMs.reduce((sum, ms) => sum + ms) / SAMPLES;
    // One report is under way while the next is gathered, so the tasks have to last for two.
    const perSlot = meanMs < this.reportMs ? Math.min(2 * this.reportMs, HORIZON_MS) / meanMs : 0;
    return this.slots * Math.floor(Math.min(perSlot, MAX_PER_SLOT));
  }

  noteTask(ms: number): void {
    if (this.taskMs.push(ms) > SAMPLES) this.taskMs.shift();
  }

  noteReport(ms: number): void {
    this.reportMs += (ms - this.reportMs) / 8;
  }

  /** For when a task has turned out slow. Nothing is fetched ahead until tasks have proved quick again. */
  reset(): void {
    this.taskMs.length = 0;
  }
}
