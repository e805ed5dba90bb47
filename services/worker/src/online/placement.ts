// Which runner loads a version. A load keeps its runner from answering, so it avoids those that are in use.

/** A runner is in use if it has had two calls in this time. */
const IN_USE_MS = 2000;
/** After this time without a call, it may be given to anyone. */
const UNUSED_MS = 10_000;
/** A bucket with fewer runners than this takes a quiet one from any other, rather than hold up a version of its own. */
const FEW_RUNNERS = 3;

export interface RunnerState {
  bucket: string;
  /** Versions can share a runner only if this is the same. */
  tenancy: string;
  versions: { has: (version: string) => boolean };
  isBusy: boolean;
  /** When its last two calls ended, the later one first. */
  lastCalls: readonly [number, number];
}

export interface Wish {
  bucket: string;
  tenancy: string;
  version: string;
  /** Another runner holds the version already. */
  isExtra: boolean;
  /** Versions that go on getting calls during the load, however seldom. */
  avoids: readonly string[];
}

/** `runner` takes the version beside its others. Without one a new runner starts, for which `evicted` makes room. */
export type Placement<Runner> = { runner?: Runner; evicted?: Runner };

/** @returns Undefined if the load must wait for a runner to come free. */
export function place<Runner extends RunnerState>(
  runners: readonly Runner[],
  wish: Wish,
  limit: number,
  now: number,
): Placement<Runner> | undefined {
  const idle = runners
    .filter(({ isBusy, versions }) => !isBusy && !versions.has(wish.version))
    .sort((a, b) => a.lastCalls[0] - b.lastCalls[0]);
  const quiet = idle.filter(
    ({ versions, lastCalls }) =>
      now - lastCalls[1] >= IN_USE_MS && !wish.avoids.some((each) => versions.has(each)),
  );
  const shared = quiet.find(({ tenancy }) => tenancy === wish.tenancy);
  if (shared) return { runner: shared };
  if (runners.length < limit) return {};

  // The pool is full. A bucket takes a runner that is in use only from one that has more, or from itself.
  const countOf = (bucket: string): number => runners.filter((each) => each.bucket === bucket).length;
  const own = countOf(wish.bucket);
  const taken =
    quiet.find(({ lastCalls }) => now - lastCalls[0] >= UNUSED_MS) ??
    idle
      .filter(({ bucket }) => countOf(bucket) > own + Number(own > 0))
      .sort((a, b) => countOf(b.bucket) - countOf(a.bucket))[0] ??
    (wish.isExtra
      ? undefined
      : [...(own < FEW_RUNNERS ? quiet : []), ...idle.filter(({ bucket }) => bucket === wish.bucket)][0]);
  return taken && (taken.tenancy === wish.tenancy ? { runner: taken } : { evicted: taken });
}
