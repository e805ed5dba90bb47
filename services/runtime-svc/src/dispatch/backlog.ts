import type { QueueOrder } from '../tasks/task.repository.js';
import type { TaskRecord } from '../tasks/task-record.js';

/** How many tasks are read ahead in each order. */
export const READ_AHEAD = 64;

type Place = Pick<TaskRecord, '_id' | 'priority' | 'rank'>;

/** A task that may be claimed. */
export interface Candidate {
  task: TaskRecord;
  /** When this replica knew of it, by `performance.now()`. */
  knownSince: number;
}

/**
 * The head of one bucket's queue for one label, read ahead from MongoDB. It may be out of date, which costs a claim
 * that fails and never a task that runs twice.
 *
 * A higher priority always comes first. Below that, two orders take turns: the oldest task, and the oldest of those with
 * the lowest rank. For single tasks both are the same. The second lets a single task or a small pipeline pass a wide
 * pipeline, and the first keeps a steady stream of those from starving the wide one.
 */
export class Backlog {
  private heads: Record<QueueOrder, Candidate[]> = { byRank: [], byAge: [] };
  /** Whether MongoDB may have tasks behind the heads. */
  private hasMore = true;
  private reading?: { done: Promise<void>; missed: (() => void)[] };

  constructor(
    private readonly readHead: (order: QueueOrder) => Promise<TaskRecord[]>,
    /** The one whose turn it is. */
    private order: QueueOrder = 'byRank',
  ) {}

  get isEmpty(): boolean {
    return !this.hasMore && !this.reading && this.heads[this.order].length === 0;
  }

  /** If there is none and the backlog is not empty, it has to be read. */
  get next(): Candidate | undefined {
    return this.reading ? undefined : this.heads[this.order][0];
  }

  /** Removes the next task. */
  take(): void {
    if (this.next) this.remove(this.next.task._id);
    this.order = this.order === 'byAge' ? 'byRank' : 'byAge';
  }

  /**
   * A task has been queued. It is the newest, so it only passes those with a lower priority or a higher rank.
   * @param task Its record, if this replica has it. While the heads hold the whole backlog, that spares a read.
   */
  add(place: Place, task?: TaskRecord): void {
    this.reading?.missed.push(() => this.add(place, task));
    const { _id, priority = 0, rank = 0 } = place;
    const fits = task && !this.hasMore && this.heads.byAge.length < READ_AHEAD;
    for (const order of ['byRank', 'byAge'] as const) {
      const head = this.heads[order];
      if (head.some((each) => each.task._id === _id)) continue;
      const passed = head.findIndex(
        ({ task: { priority: other = 0, rank: otherRank = 0 } }) =>
          priority > other || (order === 'byRank' && priority === other && rank < otherRank),
      );
      const position = passed < 0 ? head.length : passed;
      if (fits) head.splice(position, 0, { task, knownSince: performance.now() });
      else head.length = position;
      this.hasMore ||= !fits;
    }
  }

  remove(id: string): void {
    this.reading?.missed.push(() => this.remove(id));
    for (const head of Object.values(this.heads)) {
      const position = head.findIndex(({ task }) => task._id === id);
      if (position >= 0) head.splice(position, 1);
    }
  }

  /** Makes the next task come from a new read. */
  invalidate(): void {
    this.reading?.missed.push(() => (this.hasMore = true));
    this.heads = { byRank: [], byAge: [] };
    this.hasMore = true;
  }

  read(): Promise<void> {
    return (this.reading ??= { done: this.readHeads(), missed: [] }).done;
  }

  private async readHeads(): Promise<void> {
    try {
      const [byRank, byAge] = await Promise.all([this.readHead('byRank'), this.readHead('byAge')]);
      const knownSince = performance.now();
      const candidates = (tasks: TaskRecord[]): Candidate[] => tasks.map((task) => ({ task, knownSince }));
      this.heads = { byRank: candidates(byRank), byAge: candidates(byAge) };
      this.hasMore = byAge.length === READ_AHEAD || byRank.length !== byAge.length;
    } finally {
      const missed = this.reading?.missed ?? [];
      this.reading = undefined;
      for (const replay of missed) replay();
    }
  }
}
