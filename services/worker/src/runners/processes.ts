// What Linux says of the machine's processes. Other systems have no /proc, and there every list is empty.

import { readdirSync, readFileSync } from 'node:fs';
import { LOADING_VARIABLE } from './protocol.js';

/** In a runner's environment, and so in that of whatever it starts. Its value is the runner's alone. */
export const TREE_VARIABLE = 'RUNNER_PROCESS_TREE';

export interface ProcessInfo {
  id: number;
  parent: number;
  group: number;
  /** Its value of TREE_VARIABLE. */
  mark?: string;
  /** It was started while a model was loaded, and belongs to that. */
  isLoaded: boolean;
  isZombie: boolean;
}

let seen = new Map<number, ProcessInfo>();

/** Only the processes that are new since the last look are read, so a look is quick enough for every task. */
export function listProcesses({ afresh = false } = {}): ProcessInfo[] {
  const ids = orElse(() => readdirSync('/proc'), [])
    .filter((name) => /^\d+$/.test(name))
    .map(Number);
  seen = new Map(ids.map((id) => [id, (afresh ? undefined : seen.get(id)) ?? readProcess(id)]));
  return [...seen.values()];
}

export function readProcess(id: number): ProcessInfo {
  const status = read(id, 'stat');
  const environment = read(id, 'environ');
  const [state, parent, group] = status.slice(status.lastIndexOf(')') + 2).split(' ');
  return {
    id,
    parent: Number(parent),
    group: Number(group),
    mark: new RegExp(`${TREE_VARIABLE}=([^\0]*)`).exec(environment)?.[1],
    isLoaded: environment.includes(`${LOADING_VARIABLE}=`),
    isZombie: !state || state === 'Z',
  };
}

/** The bytes that the kernel cannot take back. Pages that forked processes share are counted for each of them. */
export function roughMemoryOf(id: number): number {
  return sumOf(read(id, 'status'), /^Rss(?:Anon|Shmem):\s+(\d+)/gm);
}

/** The same, with shared pages divided among their users. It takes milliseconds, and some sandboxes do not have it. */
export function exactMemoryOf(id: number): number {
  return sumOf(read(id, 'smaps_rollup'), /^Pss_(?:Anon|Shmem):\s+(\d+)/gm) || roughMemoryOf(id);
}

/** A process may end at any moment. */
export function orElse<Value>(attempt: () => Value, fallback: Value): Value {
  try {
    return attempt();
  } catch {
    return fallback;
  }
}

function read(id: number, file: string): string {
  return orElse(() => readFileSync(`/proc/${id}/${file}`, 'latin1'), '');
}

function sumOf(text: string, kilobytes: RegExp): number {
  return [...text.matchAll(kilobytes)].reduce((sum, [, amount]) => sum + Number(amount) * 1024, 0);
}
