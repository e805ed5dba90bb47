import { Ohmline } from '@ohmline/client';
import { InternalError } from '@ohmline/contracts';
import { writeFile } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { join } from 'node:path';

const SCRIPT = 'def run(om):\n    return int(om.datasets.get("numbers")["n"].sum())\n';
const TIMEOUT_MS = 280_000;

/** Passes through the gateway, the store, the queue, a worker and its Python. */
export async function runTrialTask(label: string): Promise<void> {
  const om = new Ohmline({ isKnown: true });
  const file = join(tmpdir(), 'trial.py');
  await writeFile(file, SCRIPT);
  await om.datasets.put([{ n: 20 }, { n: 22 }], 'numbers', { append: false });
  await om.scripts.put(file, 'sum');
  const task = await om.runtime.require(label).script('sum').run();
  const { result } = await task.get({ timeoutMs: TIMEOUT_MS, onWaiting: console.log });
  await Promise.all([om.datasets.drop('numbers'), om.scripts.drop('sum')]);
  if (result !== 42)
    throw new InternalError(`The task ${task.id} added 20 and 22 up to ${JSON.stringify(result)}.`);
  console.log(`The task ${task.id} ran on ${(await task.info()).worker}.`);
}
