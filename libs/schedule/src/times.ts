// Cron knows wall-clock times. Which instants those are, when clocks change, is decided here.

import { InvalidArgumentError, quote } from '@ohmline/contracts';
import { Cron } from 'croner';

const MINUTE_MS = 60_000;
const DAY_MS = 86_400_000;

/** Wall-clock times are written as the instants that they would be in UTC. */
export function wallClock(expression: string): (after: number) => number | undefined {
  const cron = new Cron(expression, { utcOffset: 0 });
  return (after) => cron.nextRun(new Date(after))?.getTime();
}

/** The minutes since midnight that cron's first two fields match. */
export function matching(clock: string): number[] {
  const next = wallClock(`${clock} * * *`);
  const times: number[] = [];
  for (let time = next(DAY_MS - 1); time !== undefined && time < 2 * DAY_MS; time = next(time))
    times.push((time - DAY_MS) / MINUTE_MS);
  return times;
}

export class Zone {
  private static readonly known = new Map<string, Zone>();

  private constructor(private readonly format: Intl.DateTimeFormat) {}

  static named(timeZone: string): Zone {
    const key = timeZone.toLowerCase();
    try {
      const zone =
        Zone.known.get(key) ??
        new Zone(new Intl.DateTimeFormat('en', { timeZone, timeZoneName: 'longOffset' }));
      Zone.known.set(key, zone);
      return zone;
    } catch {
      throw new InvalidArgumentError(`${quote(timeZone)} is no time zone. Name one such as Europe/Zurich.`);
    }
  }

  /**
   * An expression for every hour follows the time that passes: it has no run in the skipped hour, and runs in both of the
   * repeated. Any other runs once: when the clocks jump past its time, or when they first show it.
   */
  nextAfter(expression: string, after: number): number | undefined {
    const next = wallClock(expression);
    const isHourly = /^\S+ (?:\*|\*\/1|0-23) /.test(expression);
    let best = Infinity;
    for (
      let wall = next(after + Math.min(...this.offsetsAround(after)));
      wall !== undefined;
      wall = next(wall)
    ) {
      const shown = this.instantsOf(wall);
      const instants = isHourly ? shown : [shown[0] ?? this.jumpPast(wall)];
      best = Math.min(best, ...instants.filter((instant) => instant > after));
      if ((instants[0] ?? after) > after) return best;
    }
    return undefined;
  }

  /** None, one or two, in order. */
  private instantsOf(wall: number): number[] {
    const candidates = [...new Set(this.offsetsAround(wall))].map((offset) => wall - offset);
    return candidates.filter((instant) => instant + this.offsetAt(instant) === wall);
  }

  private jumpPast(wall: number): number {
    let instant = wall - Math.max(...this.offsetsAround(wall));
    while (instant + this.offsetAt(instant) < wall) instant += MINUTE_MS;
    return instant;
  }

  private offsetsAround(time: number): number[] {
    return [this.offsetAt(time - DAY_MS), this.offsetAt(time + DAY_MS)];
  }

  private offsetAt(instant: number): number {
    const [, sign, hours = 0, minutes = 0] = /GMT([+-])(\d+):(\d+)/.exec(this.format.format(instant)) ?? [];
    return (sign === '-' ? -1 : 1) * (Number(hours) * 60 + Number(minutes)) * MINUTE_MS;
  }
}
