import type { ChildProcess } from 'node:child_process';
import { readdirSync, readFileSync } from 'node:fs';

/** In a runner's environment, and so in that of whatever it starts. Its value is the runner's alone. */
export const TREE_VARIABLE = 'RUNNER_PROCESS_TREE';

/**
 * Kills a runner's process group, and on Linux also the processes that have left it: those that descend
 * from it, and orphans that still carry its mark.
 */
export function killTree(leader: number, mark: string): void {
  // Stopped first, so that none of the group starts another while the rest are looked for.
  signal(-leader, 'SIGSTOP');
  const processes = listProcesses();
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

function listProcesses(): { id: number; parent: number; group: number; environment: string }[] {
  const read = (path: string): string => orElse(() => readFileSync(path, 'latin1'), '');
  return orElse(() => readdirSync('/proc'), [])
    .filter((name) => /^\d+$/.test(name))
    .map((name) => {
      const status = read(`/proc/${name}/stat`);
      const [, parent, group] = status.slice(status.lastIndexOf(')') + 2).split(' ');
      return {
        id: Number(name),
        parent: Number(parent),
        group: Number(group),
        environment: read(`/proc/${name}/environ`),
      };
    });
}

/** A process may end at any moment, and other systems have no /proc. */
function orElse<Value>(attempt: () => Value, fallback: Value): Value {
  try {
    return attempt();
  } catch {
    return fallback;
  }
}
