import { fromJson } from '@bufbuild/protobuf';
import { ValueSchema } from '@bufbuild/protobuf/wkt';
import { Inject, Injectable } from '@nestjs/common';
import { Ohmline } from '@ohmline/client';
import {
  type Assignment,
  DEEP,
  type Failure,
  messageOf,
  OhmlineError,
  TimeoutError,
  UnavailableError,
} from '@ohmline/contracts';
import { RESULTS_FOLDER } from '@ohmline/metadata';
import { currentTrace, SETTINGS } from '@ohmline/service-kit';
import { Lease } from '../environments/cache-folder.js';
import { Environments } from '../environments/environments.js';
import { KernelPool } from '../kernels/kernel-pool.js';
import { prepare } from '../preparation/kinds.js';
import type { Context, Run } from '../preparation/preparation.js';
import type { OnOutput, RunnerAnswer, RunnerResult, RunnerWork } from '../runners/protocol.js';
import { RunnerDiedError } from '../runners/runner.js';
import { RunnerPool } from '../runners/runner-pool.js';
import type { WorkerSettings } from '../settings.js';
import { TaskTracking } from '../tracking/task-tracking.js';
import type { Outcome } from './runtime-link.js';

const MAX_INLINE_RESULT_BYTES = 256 * 1024;
const MAX_MESSAGE_CHARACTERS = 10_000;
const MAX_TRACEBACK_CHARACTERS = 50_000;

/** Does an assignment's work, and turns whatever happens into an outcome. */
@Injectable()
export class Executor {
  constructor(
    @Inject(SETTINGS)
    private readonly settings: Pick<WorkerSettings, 'url' | 'workerName' | 'modelCacheMegabytes'>,
    private readonly environments: Environments,
    private readonly runners: RunnerPool,
    private readonly kernels: KernelPool,
  ) {}

  async execute(
    assignment: Assignment,
    onOutput: OnOutput,
    stop: AbortSignal,
    readSecrets: Context['readSecrets'],
  ): Promise<Outcome> {
    const { timeoutSeconds, token: apiKey, bucket, attempt, predecessor, pin } = assignment;
    const lease = new Lease();
    const ending = new AbortController();
    const end = (): void => ending.abort();
    const timeOut = (): void =>
      ending.abort(
        new TimeoutError(`It ran for over ${timeoutSeconds} s, and was stopped. Raise its timeout.`),
      );
    const timer = timeoutSeconds > 0 ? setTimeout(timeOut, timeoutSeconds * 1000) : undefined;
    stop.addEventListener('abort', end);
    const om = new Ohmline({ url: this.settings.url, apiKey, bucket, isKnown: true });
    const { environments, kernels } = this;
    const { signal } = ending;
    const tracking = new TaskTracking(om, assignment, onOutput);
    try {
      stop.throwIfAborted();
      const context = {
        om,
        taskId: attempt?.taskId ?? '',
        predecessor,
        environments,
        bucket,
        onOutput,
        signal,
        tracking,
        kernels,
        worker: this.settings.workerName,
        pin,
        assignment,
        lease,
        readSecrets,
      };
      const { answer, work } = await this.answerTo(assignment, context).catch((thrown: unknown) => {
        stop.throwIfAborted();
        return {
          answer: { type: 'failure' as const, failure: failureOf(signal.aborted ? signal.reason : thrown) },
          work: undefined,
        };
      });
      await tracking.end(answer, work?.type === 'model' ? work : undefined);
      return answer.type === 'result' ? await toResult(answer, assignment, om) : failed(answer.failure);
    } catch (error) {
      return stop.aborted ? { case: 'handedBack', value: true } : failed(failureOf(error));
    } finally {
      clearTimeout(timer);
      stop.removeEventListener('abort', end);
      lease.release();
      void environments.trim();
    }
  }

  private async answerTo(
    { bucket, work, token }: Assignment,
    context: Context,
  ): Promise<{ answer: RunnerAnswer; work?: RunnerWork }> {
    const { url, modelCacheMegabytes } = this.settings;
    const prepared = await prepare(work, context);
    if ('type' in prepared) return { answer: prepared };
    const task = {
      id: context.taskId,
      bucket,
      url,
      token,
      trace: currentTrace(),
      modelCacheBytes: modelCacheMegabytes * 2 ** 20,
      tracking: await context.tracking.begin('metadata' in prepared.work ? prepared.work.metadata : {}),
    };
    const run: Run = ({ runner, work: given }) =>
      this.runners.run(runner, { ...task, work: given }, context.onOutput, context.signal);
    const answer = await (prepared.perform?.(run) ?? run(prepared));
    return { answer: await (prepared.finish?.(answer) ?? answer), work: prepared.work };
  }
}

function failureOf(error: unknown): Omit<Failure, '$typeName'> {
  const code = error instanceof OhmlineError ? error.code : 'internal';
  return {
    code,
    type: error instanceof Error ? error.name : 'Error',
    message: messageOf(error),
    traceback: '',
  };
}

/** A runner that died, or an outage that outlasted the SDK's patience, is not the work's own failure. */
function failed({ code, type, message, traceback }: Omit<Failure, '$typeName'>): Outcome {
  const clipped = {
    message: message.slice(0, MAX_MESSAGE_CHARACTERS).toWellFormed(),
    traceback: traceback.slice(-MAX_TRACEBACK_CHARACTERS).toWellFormed(),
  };
  return {
    case: type === RunnerDiedError.name || type === UnavailableError.name ? 'lost' : 'failure',
    value: { code, type, ...clipped },
  };
}

async function toResult(
  { value, floats, warnings }: RunnerResult,
  { attempt, work }: Assignment,
  om: Ohmline,
): Promise<Outcome> {
  const json = Buffer.from(JSON.stringify(value));
  const traits = { floats, warnings, isScriptRun: work?.call.case === 'script' };
  // A local run has no record, whose expiry would remove the dataset.
  if (json.length <= MAX_INLINE_RESULT_BYTES || !attempt?.number) {
    return {
      case: 'result',
      value: { content: { case: 'value', value: fromJson(ValueSchema, value, DEEP) }, ...traits },
    };
  }
  const { name, version } = await om.datasets.put(json, RESULTS_FOLDER + attempt.taskId);
  return { case: 'result', value: { content: { case: 'dataset', value: `${name}@${version}` }, ...traits } };
}
