import { type ChildProcess, spawn } from 'node:child_process';
import { readdirSync, readFileSync } from 'node:fs';
import { LOADING_VARIABLE } from './protocol.js';

/** In a runner's environment, and so in that of whatever it starts. Its value is the runner's alone. */
export const TREE_VARIABLE = 'RUNNER_PROCESS_TREE';

interface ProcessInfo {
  id: number;
  parent: number;
  group: number;
  environment: string;
  isZombie: boolean;
}

/** The processes that were there at the last look. Only new ones are read, so a look is quick enough for every task. */
let seen = new Map<string, Pick<ProcessInfo, 'id' | 'group'> & { mark?: string; isLoaded: boolean }>();

/**
 * Kills a runner's process group, and on Linux also the processes that have left it: those that descend
 * from it, and orphans that still carry its mark.
 */
export function killTree(leader: number, mark: string): void {
  // Stopped first, so that none of the group starts another while the rest are looked for.
  signal(-leader, 'SIGSTOP');
  const processes = listProcesses().map(readProcess);
  const tree = new Set(
    processes
      .filter(
        ({ group, environment }) => group === leader || environment.includes(`${TREE_VARIABLE}=${mark}`),
      )
      .map(({ id }) => id),
  );
  for (const member of tree) for (const { id, parent } of processes) if (parent === member) tree.add(id);
  for (const id of [-leader, ...tree]) signal(id, 'SIGKILL');
}

/**
 * Has the child's process group killed if this process dies first, even by SIGKILL. A shell waits for the end of a pipe
 * that only this process holds.
 */
export function killWithParent(child: ChildProcess): void {
  if (child.pid === undefined) return;
  const watcher = spawn('/bin/sh', ['-c', 'read _; kill -9 "-$0"', String(child.pid)], {
    detached: true,
    stdio: ['pipe', 'ignore', 'ignore'],
  });
  watcher.on('error', () => undefined);
  child.once('exit', () => watcher.kill('SIGKILL'));
}

/** Whether a process that the runner has started is still running, other than those that belong to a loaded model. */
export function hasLeftoverProcess(leader: number, mark: string): boolean {
  seen = new Map(
    listProcesses().map((name) => {
      const known = seen.get(name);
      if (known) return [name, known];
      const { id, group, environment } = readProcess(name);
      const [, own] = new RegExp(`${TREE_VARIABLE}=([^\0]*)`).exec(environment) ?? [];
      return [name, { id, group, mark: own, isLoaded: environment.includes(`${LOADING_VARIABLE}=`) }];
    }),
  );
  return [...seen].some(
    ([name, each]) =>
      each.id !== leader &&
      (each.group === leader || each.mark === mark) &&
      !each.isLoaded &&
      !readProcess(name).isZombie,
  );
}

/** Says how a process ended. */
export function endingOf(child: ChildProcess, onExit: () => void): Promise<string> {
  return new Promise((resolve) => {
    child.once('error', (error) => resolve(`could not start (${error.message}). Correct OHMLINE_PYTHON`));
    child.once('exit', (code, cause) => {
      onExit();
      const hint = cause === 'SIGKILL' ? ', which often means that memory ran out' : '';
      // The last output is still in the pipes when the exit is reported.
      setTimeout(resolve, 50, cause ? `was killed by ${cause}${hint}` : `exited with code ${code}`);
    });
  });
}

function signal(id: number, name: NodeJS.Signals): void {
  orElse(() => process.kill(id, name), false);
}

function listProcesses(): string[] {
  return orElse(() => readdirSync('/proc'), []).filter((name) => /^\d+$/.test(name));
}

function readProcess(name: string): ProcessInfo {
  const read = (file: string): string => orElse(() => readFileSync(`/proc/${name}/${file}`, 'latin1'), '');
  const status = read('stat');
  const [state, parent, group] = status.slice(status.lastIndexOf(')') + 2).split(' ');
  return {
    id: Number(name),
    parent: Number(parent),
    group: Number(group),
    environment: read('environ'),
    isZombie: !state || state === 'Z',
  };
}

/** A process may end at any moment, and other systems have no /proc. */
function orElse<Value>(attempt: () => Value, fallback: Value): Value {
  try {
    return attempt();
  } catch {
    return fallback;
  }
}
