import { create, toJsonString } from '@bufbuild/protobuf';
import {
  InvalidArgumentError,
  type PipelineStep,
  type Resources,
  type TaskOptions,
  type Tracking,
  WorkSchema,
} from '@ohmline/contracts';
import { checkLabel, DEFAULT_LABEL, parseReference } from '@ohmline/metadata';
import { currentTrace, digestOf } from '@ohmline/service-kit';
import { randomUUID } from 'node:crypto';
import type { TaskRecord } from './task-record.js';
import { change } from './transitions.js';
import { expandGridSearch } from './grid-search.js';
import { describeWork } from './work.js';

const MAX_DEPTH = 20;
/** The work of all tasks that are claimed together must fit in a message. */
const MAX_GROUPED_CHARACTERS = 4000;
const MAX_TIMEOUT_SECONDS = 20 * 86_400;
const DEFAULT_RETRY_DELAY_SECONDS = 1;

export type Submission = Pick<PipelineStep, 'work' | 'label' | 'options'>;
export type Origin = Pick<TaskRecord, 'predecessor' | 'isReaction' | 'rerunOf'>;

/** An id that follows from the request makes a repeated submission collide with the first. */
export function taskIdFor(bucket: string, requestId: string): string {
  return digestOf(`${bucket}/${requestId || randomUUID()}`).toString('hex', 0, 16);
}

/** The task, and then any steps in it. A step's id is its pipeline's, a dot and its position. */
export function newRecords(
  id: string,
  bucket: string,
  submission: Submission,
  origin: Origin,
): [TaskRecord, ...TaskRecord[]] {
  const shared = {
    bucket,
    trace: currentTrace(),
    created: new Date(),
    run: 0,
    attempts: 0,
    failedAttempts: 0,
    lostAttempts: 0,
  };
  const records: TaskRecord[] = [];
  function add(
    { work: given = create(WorkSchema), label, options }: Submission,
    place: Pick<TaskRecord, '_id' | 'ancestors' | 'position' | 'predecessor'>,
    parent?: TaskRecord,
  ): TaskRecord {
    if (place.ancestors.length > MAX_DEPTH)
      throw new InvalidArgumentError(`Pipelines nest at most ${MAX_DEPTH} deep. Flatten them.`);
    const { call } = given;
    const work =
      call.case === 'model' && call.value.action === 'gridsearch' ? expandGridSearch(call.value) : given;
    const described = { ...describeWork(work), ...(work !== given && describeWork(given)) };
    const record: TaskRecord = {
      ...shared,
      ...origin,
      ...place,
      ...described,
      status: 'PENDING',
      changes: [],
      ...(parent && { parentId: parent._id, isBlocked: true }),
      label: checkLabel(label || (parent?.label ?? DEFAULT_LABEL)),
      work: described.pipeline ? undefined : toJsonString(WorkSchema, work),
      options: optionsOf(options, parent),
    };
    if (
      parent &&
      parent.pipeline !== 'sequence' &&
      record.work &&
      record.work.length <= MAX_GROUPED_CHARACTERS
    )
      record.group = `${parent._id} ${record.summary}`;
    records.push(record);
    const steps = work.call.case === 'pipeline' ? work.call.value.steps : [];
    for (const [position, step] of steps.entries()) {
      const ancestors = [...place.ancestors, record._id];
      add(
        step,
        {
          _id: `${record._id}.${position}`,
          ancestors,
          position,
          predecessor: predecessorOf(record, position),
        },
        record,
      );
    }
    return record;
  }
  const root = add(submission, { _id: id, ancestors: [], position: 0, predecessor: origin.predecessor });
  const opening: Partial<TaskRecord> = root.pipeline
    ? { status: 'STARTED', started: shared.created, changes: [change('task-started')] }
    : { queued: shared.created, changes: [change('task-queued')] };
  const digest = digestOf(records.map(({ work, summary }) => work ?? summary).join('\n')).toString('base64');
  return [{ ...root, ...opening, digest }, ...records.slice(1)];
}

function predecessorOf(
  { _id, pipeline, stepCount = 0, predecessor }: TaskRecord,
  position: number,
): TaskRecord['predecessor'] {
  if (pipeline === 'sequence' && position > 0) return { taskId: `${_id}.${position - 1}`, role: 'previous' };
  return pipeline === 'mapreduce' && position === stepCount - 1
    ? { taskId: _id, role: 'mapped' }
    : predecessor;
}

/** A step has its pipeline's options unless it has its own, but not its callback. */
function optionsOf(given: TaskOptions | undefined, parent: TaskRecord | undefined): TaskRecord['options'] {
  const inherited = parent?.options ?? {
    timeoutSeconds: 0,
    retries: 0,
    retryDelaySeconds: DEFAULT_RETRY_DELAY_SECONDS,
    cache: false,
  };
  const timeoutSeconds = given?.timeoutSeconds ?? inherited.timeoutSeconds;
  const retryDelaySeconds = given?.retryDelaySeconds ?? inherited.retryDelaySeconds;
  if (
    ![timeoutSeconds, retryDelaySeconds].every((seconds) => seconds >= 0 && seconds <= MAX_TIMEOUT_SECONDS)
  ) {
    throw new InvalidArgumentError(
      `A timeout or a delay is from 0 to ${MAX_TIMEOUT_SECONDS} seconds. Correct it, or leave it out.`,
    );
  }
  const callback = given?.callback ?? '';
  if (callback) parseReference(callback);
  return {
    timeoutSeconds,
    retryDelaySeconds,
    callback,
    retries: given?.retries ?? inherited.retries,
    cache: given?.cache ?? inherited.cache,
    tracking: given?.tracking ? fieldsOf(given.tracking) : parent?.options.tracking,
    resources: given?.resources ? amountsOf(given.resources) : parent?.options.resources,
  };
}

function amountsOf({ cpu, memory, gpus }: Resources): Omit<Resources, '$typeName'> {
  return { cpu, memory, gpus };
}

function fieldsOf({
  runId,
  autotrack,
  profileSeconds,
  profileMetrics,
}: Tracking): Omit<Tracking, '$typeName'> {
  return { runId, autotrack, profileSeconds, profileMetrics };
}
