/** A bucket that has a task waiting for the label. */
export interface Contender {
  bucket: string;
  weight: number;
  /** How many of the label's slots it holds. */
  running: number;
}

interface Account {
  /** The time on the clock from which its next turn is due. */
  due: number;
  /** The number of its last turn. */
  lastTurn: number;
}

/**
 * Decides which bucket gets a label's free slot. A bucket's share is its part, by weight, of the slots that the contenders
 * hold. Whoever lacks a whole slot of its share comes first. The slots that remain go round in turns, which also come in
 * proportion to the weights (stride scheduling), so weights hold even with one slot. Nothing here does I/O.
 */
export class FairShare {
  private readonly accounts = new Map<string, Account>();
  private clock = 0;
  private turns = 0;

  choose<Each extends Contender>(contenders: readonly Each[]): Each | undefined {
    const slots = contenders.reduce((sum, { running }) => sum + running, 1);
    const weights = contenders.reduce((sum, { weight }) => sum + weight, 0);
    const places = contenders.map((contender) => {
      const lacking = (slots * contender.weight) / weights - contender.running;
      const { due, lastTurn } = this.accountOf(contender.bucket);
      return { contender, need: lacking >= 1 ? 2 : Number(lacking > 0), due, lastTurn };
    });
    return places.sort((a, b) => b.need - a.need || a.due - b.due || a.lastTurn - b.lastTurn)[0]?.contender;
  }

  /** Notes that the bucket has had a turn. */
  charge({ bucket, weight }: Omit<Contender, 'running'>): void {
    this.clock = this.accountOf(bucket).due;
    this.accounts.set(bucket, { due: this.clock + 1 / weight, lastTurn: ++this.turns });
  }

  /** Forgets the buckets that have no work and whose turn is due. They come back as newcomers. */
  prune(waiting: ReadonlySet<string>): void {
    for (const [bucket, { due }] of this.accounts)
      if (due <= this.clock && !waiting.has(bucket)) this.accounts.delete(bucket);
  }

  /** A bucket saves up no turns while it is away. A newcomer's turn is due at once. */
  private accountOf(bucket: string): Account {
    const { due = 0, lastTurn = 0 } = this.accounts.get(bucket) ?? {};
    return { due: Math.max(due, this.clock), lastTurn };
  }
}
