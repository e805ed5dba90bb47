import { Injectable } from '@nestjs/common';
import {
  AlreadyExistsError,
  InvalidArgumentError,
  LimitError,
  type Metadata,
  NotFoundError,
  type PipelineStep,
  PreconditionError,
  RuntimeService,
  type Task,
} from '@ohmline/contracts';
import { checkLabel, checkSecretNames, DEFAULT_LABEL } from '@ohmline/metadata';
import { present } from '@ohmline/service-kit';
import { HistoryRepository, type TriggerRecord } from '../history/history.repository.js';
import { Platform } from '../platform.js';
import { callTextOf, type RunCall, type RunPlan, submissionOf } from './run-plan.js';

/** Asking again would get the same answer. A secret that has been dropped is among these. */
const REFUSALS = [LimitError, InvalidArgumentError, PreconditionError, NotFoundError];

/** Submits the runs of schedules and triggers. */
@Injectable()
export class RunStarter {
  constructor(
    private readonly entries: HistoryRepository,
    private readonly platform: Platform,
  ) {}

  /** Refuses a label that is not valid, and a secret that the bucket does not have. */
  async plan(object: Metadata, call: RunCall, defaultLabel = DEFAULT_LABEL): Promise<RunPlan> {
    const { bucket } = object;
    const secrets = { ...object.secrets, ...checkSecretNames(call.options?.secrets ?? {}) };
    await this.platform.requireSecrets(bucket, Object.values(secrets));
    return { bucket, label: checkLabel(call.label || defaultLabel), call: callTextOf(call) };
  }

  /**
   * The first decision about a due time or a change stands, and its id is its task's key. So it starts one run, however
   * many replicas decide, and whenever one of them dies.
   * @returns The entry as it is afterwards.
   */
  async start(plan: RunPlan, object: Metadata, decision: TriggerRecord): Promise<TriggerRecord> {
    const checkAt = new Date();
    const entry = await this.entries.addTrigger({
      ...decision,
      ...(decision.status === 'ERROR' && { checkAt }),
    });
    if (entry.status !== 'STARTED' || entry.taskId) return entry;
    const outcome = await this.submit(submissionOf(plan, object, entry), entry).then(
      ({ id }) => ({ taskId: id, checkAt }),
      (error: unknown) => {
        // It was submitted before a rename, or before its arguments were changed.
        if (error instanceof AlreadyExistsError) return {};
        if (!REFUSALS.some((refusal) => error instanceof refusal)) throw error;
        return { status: 'ERROR' as const, message: (error as Error).message, checkAt };
      },
    );
    await this.entries.completeTrigger(entry._id, outcome);
    return { ...entry, ...outcome };
  }

  private async submit(
    { work, label, options, cause }: PipelineStep,
    { _id, bucket, change }: TriggerRecord,
  ): Promise<Task> {
    const request = { work, label, options, requestId: `schedule ${_id}` };
    const { submit } = RuntimeService.method;
    const { task } = await this.platform
      .call(submit, { ...request, cause }, bucket)
      .catch((error: unknown) => {
        // During an upgrade, a replica of the first release refuses the field that it does not know.
        if (change || !(error instanceof InvalidArgumentError)) throw error;
        return this.platform.call(submit, request, bucket);
      });
    return present(task);
  }
}
