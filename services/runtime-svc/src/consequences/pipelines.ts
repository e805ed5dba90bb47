import { fromJsonString } from '@bufbuild/protobuf';
import { Injectable } from '@nestjs/common';
import { FailureSchema } from '@ohmline/contracts';
import pMap from 'p-map';
import { type Progress, stepsIn, type TaskFilter, TaskRepository } from '../tasks/task.repository.js';
import { type TaskRecord, UNFINISHED } from '../tasks/task-record.js';
import { cancelled, ended, failureText, queued, started, type Transition } from '../tasks/transitions.js';

/** Each pipeline waits for the journal, and those that wait together share one write of it. */
const AT_ONCE = 16;

type OnChange = (task: TaskRecord) => void;

/** Moves pipelines on. It goes by what their steps' records say now, so it can be asked at any time, and twice. */
@Injectable()
export class Pipelines {
  constructor(private readonly tasks: TaskRepository) {}

  async advance(changed: readonly TaskRecord[], onChange: OnChange): Promise<void> {
    const ids = changed.flatMap(({ _id, pipeline, parentId, ended: hasEnded }) => [
      ...(pipeline ? [_id] : []),
      ...(hasEnded && parentId ? [parentId] : []),
    ]);
    const advanceOne = async (id: string): Promise<void> => {
      const { pipeline, ...steps } = await this.tasks.progressOf(id);
      if (pipeline?.status === 'STARTED')
        await this.step(
          pipeline,
          steps,
          changed.some(({ _id }) => _id === id),
          onChange,
        );
      else if (pipeline?.ended && pipeline.status !== 'SUCCESS') await this.stopSteps(pipeline, onChange);
    };
    await pMap(new Set(ids), advanceOne, { concurrency: AT_ONCE });
  }

  private async step(
    { _id, run, pipeline, stepCount = 0 }: TaskRecord,
    { next, failed }: Omit<Progress, 'pipeline'>,
    hasBegun: boolean,
    onChange: OnChange,
  ): Promise<void> {
    if (failed || !next) {
      const outcome = failed ? ended('FAILURE', { failure: failureOf(failed) }) : ended('SUCCESS');
      const done = await this.tasks.transition({ _id, run, status: 'STARTED' }, outcome);
      return done ? onChange(done) : undefined;
    }
    // All of its steps were let go when it began.
    if (pipeline === 'parallel' && !hasBegun) return;
    const last =
      pipeline === 'parallel'
        ? stepCount
        : pipeline === 'sequence'
          ? next.position
          : Math.max(next.position, stepCount - 2);
    const due: TaskFilter = { parentId: _id, run, isBlocked: true, position: { $lte: last } };
    await this.change({ ...due, pipeline: { $exists: false } }, queued, onChange);
    await this.change({ ...due, pipeline: { $exists: true } }, started, onChange);
  }

  /** After a failure, steps that are running go on, so that a retry need not repeat them. */
  private async stopSteps({ _id, run, status, parentId }: TaskRecord, onChange: OnChange): Promise<void> {
    const parent = parentId === undefined ? null : await this.tasks.findOne({ _id: parentId });
    const sparesRunning = status === 'FAILURE' || (parent?.ended && parent.status !== 'SUCCESS');
    const steps: TaskFilter = {
      ...stepsIn(_id),
      run,
      status: { $in: UNFINISHED },
      ...(sparesRunning && { tokenDigest: { $exists: false } }),
    };
    await this.change(
      steps,
      () => cancelled(`Its pipeline ${status === 'FAILURE' ? 'failed' : 'was cancelled'}.`),
      onChange,
    );
  }

  private async change(filter: TaskFilter, transition: () => Transition, onChange: OnChange): Promise<void> {
    for await (const steps of this.tasks.transitionAll(filter, transition))
      for (const step of steps) onChange(step);
  }
}

function failureOf({ _id, summary, pipeline, failure = '{}' }: TaskRecord): string {
  const cause = fromJsonString(FailureSchema, failure);
  return failureText({
    ...cause,
    message: pipeline ? cause.message : `${cause.message} (in the step ${_id}, ${summary})`,
  });
}
