import { create } from '@bufbuild/protobuf';
import { timestampNow } from '@bufbuild/protobuf/wkt';
import type { Ohmline } from '@ohmline/client';
import {
  AssignmentSchema,
  InvalidArgumentError,
  type SubmitRequest,
  type Task,
  TaskSchema,
  TaskStatus,
} from '@ohmline/contracts';
import { randomBytes } from 'node:crypto';
import { type Environment, Environments } from './environments/environments.js';
import { installPackage } from './environments/packages.js';
import { KernelPool } from './kernels/kernel-pool.js';
import { lookUp } from './preparation/preparation.js';
import type { OnOutput } from './runners/protocol.js';
import { type WorkerSettings, workerSettings } from './settings.js';
import { RunnerPool } from './runners/runner-pool.js';
import { Executor } from './tasks/executor.js';

type LocalSettings = Pick<
  WorkerSettings,
  'python' | 'slots' | 'runnerEnv' | 'workerName' | 'environmentsDir' | 'modelCacheMegabytes'
>;

const toStandardError: OnOutput = (_source, text) => process.stderr.write(text);

export interface LocalSetting {
  url: string;
  apiKey: string;
  bucket: string;
  python: string;
}

/** For debugging: the work runs here, with the caller's key and environment, and leaves no record. */
export async function runLocally(
  { work, options }: SubmitRequest,
  { url, apiKey: token, bucket, python }: LocalSetting,
): Promise<Task> {
  if (work?.call.case === 'pipeline')
    throw new InvalidArgumentError('A pipeline is run by the server. Run its steps locally one by one.');
  const settings = localSettings(python);
  const runners = new RunnerPool(settings);
  const id = `local-${randomBytes(8).toString('hex')}`;
  const created = timestampNow();
  const assignment = create(AssignmentSchema, {
    attempt: { taskId: id },
    bucket,
    work,
    token,
    timeoutSeconds: options?.timeoutSeconds,
    tracking: options?.tracking,
  });
  const outcome = await new Executor(
    { ...settings, url },
    new Environments(settings),
    runners,
    new KernelPool({ ...settings, warmKernels: [] }),
  )
    .execute(assignment, toStandardError, new AbortController().signal)
    .finally(() => runners.close());
  const ending =
    outcome.case === 'result'
      ? { status: TaskStatus.SUCCESS, result: outcome.value }
      : { status: TaskStatus.FAILURE, failure: typeof outcome.value === 'object' ? outcome.value : {} };
  return create(TaskSchema, {
    id,
    bucket,
    summary: `local ${work?.call.case}`,
    worker: 'local',
    attempts: 1,
    created,
    ended: timestampNow(),
    ...ending,
  });
}

/** Installs a stored package on this machine, where a local run then finds it. */
export async function installLocally(om: Ohmline, script: string, python: string): Promise<Environment> {
  const installation = { bucket: om.bucket, onOutput: toStandardError, signal: new AbortController().signal };
  const stored = await lookUp(om, om.scripts.prefix, script);
  return installPackage(stored, om, new Environments(localSettings(python)), installation);
}

function localSettings(python: string): LocalSettings {
  const own = workerSettings.pick({ environmentsDir: true, modelCacheMegabytes: true });
  return {
    ...own.parse({ environmentsDir: process.env.OHMLINE_ENVIRONMENTS_DIR }),
    python,
    slots: 1,
    workerName: 'local',
    runnerEnv: Object.keys(process.env),
  };
}
