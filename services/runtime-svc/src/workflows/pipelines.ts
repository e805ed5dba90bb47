import { fromJsonString } from '@bufbuild/protobuf';
import { Injectable, type OnModuleInit } from '@nestjs/common';
import { FailureSchema } from '@ohmline/contracts';
import { pause } from '@ohmline/service-kit';
import pMap from 'p-map';
import { Outbox } from '../outbox/outbox.js';
import { cancellation, failureText } from '../tasks/attempt-rules.js';
import { Lifecycle } from '../tasks/lifecycle.js';
import { stateOf, type Transition, transition } from '../tasks/state-machine.js';
import { type Progress, TaskRepository } from '../tasks/task.repository.js';
import type { TaskRecord } from '../tasks/task-record.js';

/** Each pipeline waits for the journal, and those that wait together share one write of it. */
const AT_ONCE = 16;
/** After a look at wide pipelines that found nothing to do, their next steps' ends are gathered for so long. */
const GATHER_MS = 25;

/** Moves pipelines on. It goes by what their steps' records say now, so it can be asked at any time, and twice. */
@Injectable()
export class Pipelines implements OnModuleInit {
  constructor(
    private readonly tasks: TaskRepository,
    private readonly lifecycle: Lifecycle,
    private readonly outbox: Outbox,
  ) {}

  onModuleInit(): void {
    this.outbox.addFollower((changed) => this.advance(changed));
  }

  private async advance(changed: readonly TaskRecord[]): Promise<void> {
    const ids = changed.flatMap(({ _id, pipeline, parentId, ended }) => [
      ...(pipeline ? [_id] : []),
      ...(ended && parentId ? [parentId] : []),
    ]);
    /** @returns Whether there was nothing to do. */
    const advanceOne = async (id: string): Promise<boolean> => {
      const hasChanged = changed.some(({ _id }) => _id === id);
      const hasFailure = changed.some(
        ({ parentId, ended, status }) => parentId === id && ended && status !== 'SUCCESS',
      );
      // A step's success leads to nothing while a step beside it has not ended. That one's end will be followed too.
      if (!hasChanged && !hasFailure && (await this.tasks.hasIndependentStep(id))) return true;
      const { pipeline, ...steps } = await this.tasks.progressOf(id);
      if (pipeline && stateOf(pipeline) === 'open') await this.moveOn(pipeline, steps);
      else if (pipeline?.ended && pipeline.status !== 'SUCCESS') await this.stopSteps(pipeline);
      return false;
    };
    const wereIdle = await pMap(new Set(ids), advanceOne, { concurrency: AT_ONCE });
    if (wereIdle.length > 0 && wereIdle.every(Boolean)) await pause(GATHER_MS);
  }

  private async moveOn(task: TaskRecord, { next, failed }: Omit<Progress, 'pipeline'>): Promise<void> {
    if (failed || !next) {
      await this.lifecycle.apply(
        task,
        failed ? transition('fail', { failure: failureOf(failed) }) : transition('succeed'),
      );
      return;
    }
    const { _id: parentId, run, pipeline, stepCount = 0 } = task;
    const lastDue = {
      parallel: stepCount,
      sequence: next.position,
      mapreduce: Math.max(next.position, stepCount - 2),
    };
    const due = { parentId, run, lastPosition: pipeline && lastDue[pipeline] };
    await this.lifecycle.applyToAll({ ...due, isPipeline: false }, () => transition('release'));
    await this.lifecycle.applyToAll({ ...due, isPipeline: true }, () => transition('open'));
  }

  /** After a failure, steps that are running go on, so that a retry need not repeat them. */
  private async stopSteps({ _id: within, run, status, parentId }: TaskRecord): Promise<void> {
    const [parent] = parentId === undefined ? [] : await this.tasks.find({ ids: [parentId] });
    const sparesRunning = status === 'FAILURE' || (parent?.ended && parent.status !== 'SUCCESS');
    const cancel = (): Transition =>
      cancellation(`Its pipeline ${status === 'FAILURE' ? 'failed' : 'was cancelled'}.`);
    // The waiting steps go first, or they would take the slots that the running ones leave.
    await this.lifecycle.applyToAll(
      { within, run, states: ['blocked', 'queued', 'delayed', 'open'] },
      cancel,
    );
    if (!sparesRunning) await this.lifecycle.applyToAll({ within, run }, cancel);
  }
}

function failureOf({ _id, summary, pipeline, failure = '{}' }: TaskRecord): string {
  const cause = fromJsonString(FailureSchema, failure);
  return failureText({
    ...cause,
    message: pipeline ? cause.message : `${cause.message} (in the step ${_id}, ${summary})`,
  });
}
