import type { Runtime, Task, WaitOptions } from '@ohmline/client';
import type { Command } from 'commander';
import { inform } from '../terminal.js';
import { addSecretFlag, type SecretFlags } from './needs.js';
import { parseInteger, parseNumber, type Session } from './session.js';

export interface WaitFlags {
  timeout?: number;
  async?: boolean;
}

export interface TaskFlags extends WaitFlags, SecretFlags {
  require?: string;
  local?: boolean;
  timeLimit?: number;
  retries?: number;
  priority?: number;
  key?: string;
  cache?: boolean;
  callback?: string;
  cpu?: string;
  memory?: string;
  gpus?: number;
}

export function addWaitFlags(command: Command): Command {
  return command
    .option('--timeout <seconds>', 'stop waiting after this long', parseNumber)
    .option('--async', "print the task's id, and do not wait");
}

export function addTaskFlags(command: Command): Command {
  return addSecretFlag(addWaitFlags(command))
    .option('--require <label>', 'run on a worker with this label')
    .option('--local', 'run on this machine, for debugging')
    .option('--time-limit <seconds>', 'stop an attempt that runs longer', parseNumber)
    .option('--retries <count>', 'try failed work again so often', parseNumber)
    .option('--priority <number>', 'within the bucket, a higher one runs first', parseInteger)
    .option('--key <key>', 'submissions with the same key are one task')
    .option('--cache', 'take an earlier result, if the inputs are unchanged')
    .option('--cpu <amount>', "for the task's own pod, such as 2 or 500m")
    .option('--memory <amount>', 'the same, such as 4Gi')
    .option('--gpus <count>', 'the same', parseNumber)
    .option('--callback <script>', 'run this when the task ends');
}

export function runtimeFor({ om }: Session, flags: TaskFlags): Runtime {
  const {
    require: label = om.runtime.label,
    timeLimit: timeoutSeconds,
    retries,
    priority,
    key: idempotencyKey,
    cache,
    local = false,
    callback = '',
    cpu,
    memory,
    gpus,
  } = flags;
  const resources =
    (cpu ?? memory ?? gpus) === undefined ? undefined : { cpu, memory, gpus: gpus && Math.ceil(gpus) };
  return om.runtime
    .require(label, {
      timeoutSeconds,
      retries: retries && Math.ceil(retries),
      priority,
      idempotencyKey,
      cache,
      resources,
      secrets: flags.secret,
    })
    .mode({ local })
    .callback(callback);
}

export function waitOptions({ timeout }: WaitFlags): WaitOptions {
  return { timeoutMs: timeout === undefined ? undefined : timeout * 1000, onWaiting: inform };
}

export async function showOutcome({ show }: Session, task: Task, flags: WaitFlags): Promise<void> {
  if (!flags.async) return show(await task.get(waitOptions(flags)));
  const info = await task.info();
  if (info.waitingReason && !info.isWaitingItsTurn) inform(info.waitingReason);
  show(info, task.id);
}
