// An entry's id is `<experiment id>/<run number>/<time>/<request id>/<position in the request>`, so entries lie in the
// order in which they are read. A point keeps that id inside a chunk.

const RUN_DIGITS = 9;

/** What the ids of an experiment's entries begin with, or of one run's. */
export function entryPrefix(experimentId: string, run?: number): string {
  return `${experimentId}/${run === undefined ? '' : `${String(run).padStart(RUN_DIGITS, '0')}/`}`;
}

/** The prefix of the run that the id belongs to. An experiment's own prefix stays as it is. */
export function runPrefixOf(id: string): string {
  return id.slice(0, id.indexOf('/') + RUN_DIGITS + 2);
}

/** No id that begins with the prefix sorts after this. */
export function endOf(prefix: string): string {
  return `${prefix}~`;
}

let last = { time: NaN, text: '' };

export function entryId(runPrefix: string, time: number, requestId: string, position: number): string {
  // Many points in a row have the same millisecond, and writing a time is the slowest part of this.
  if (time !== last.time) last = { time, text: new Date(time).toISOString() };
  return `${runPrefix}${last.text}/${requestId}/${position.toString(36).padStart(4, '0')}`;
}

export function requestOf(id: string, runPrefix: string): { requestId: string; position: number } {
  const end = id.lastIndexOf('/');
  return {
    requestId: id.slice(id.indexOf('/', runPrefix.length) + 1, end),
    position: parseInt(id.slice(end + 1), 36),
  };
}

export function byId({ _id: one }: { _id: string }, { _id: other }: { _id: string }): number {
  return one < other ? -1 : Number(one > other);
}
