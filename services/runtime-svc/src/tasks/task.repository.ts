import { Injectable, type OnModuleInit } from '@nestjs/common';
import { NotFoundError, quote } from '@ohmline/contracts';
import { Database, isDuplicateKey, MAJORITY_COMMITTED, UNJOURNALLED } from '@ohmline/service-kit';
import type { Collection, Filter, FindCursor, FindOptions, IndexDescription } from 'mongodb';
import { type TaskRecord, UNFINISHED } from './task-record.js';
import { hasUndergone, type Transition } from './transitions.js';

/** The version of the `runtime.*` collections. docs/formats.md describes it. */
const FORMAT = 1;
export const SWEEP_BATCH = 1000;

export type TaskFilter = Filter<TaskRecord>;

interface Backlog {
  label: string;
  count: number;
  since: Date;
}

/** How far a pipeline has come. */
export interface Progress {
  pipeline: TaskRecord | null;
  /** The first step that has not ended. */
  next: TaskRecord | null;
  /** The first step that has failed, or else the first that was cancelled. */
  failed: TaskRecord | null;
}

const where = (field: string): Pick<IndexDescription, 'partialFilterExpression'> => ({
  partialFilterExpression: { [field]: { $exists: true } },
});

@Injectable()
export class TaskRepository implements OnModuleInit {
  private readonly tasks: Collection<TaskRecord>;

  constructor(private readonly database: Database) {
    this.tasks = database.collection('runtime.tasks');
  }

  async onModuleInit(): Promise<void> {
    await this.database.claimFormat('runtime', FORMAT);
    await this.tasks.createIndexes([
      { key: { label: 1, queued: 1 }, ...where('queued') },
      {
        key: { label: 1, urgency: -1 },
        partialFilterExpression: { queued: { $exists: true }, urgency: { $exists: true } },
      },
      { key: { bucket: 1, created: -1, _id: -1 } },
      { key: { bucket: 1, status: 1 } },
      { key: { parentId: 1, position: 1 }, ...where('parentId') },
      { key: { parentId: 1, status: 1, position: 1 }, ...where('parentId') },
      { key: { parentId: 1, isBlocked: 1 }, ...where('isBlocked') },
      { key: { ancestors: 1 }, ...where('parentId') },
      ...['leaseUntil', 'notBefore', 'lastUsed', 'cacheKey', 'changes.time'].map((field) => ({
        key: { [field]: 1 },
        ...where(field),
      })),
    ]);
  }

  /** All or none. @returns False if the first exists. */
  async insert(records: TaskRecord[]): Promise<boolean> {
    try {
      await (records.length === 1
        ? this.tasks.insertMany(records)
        : this.database.transaction((session) => this.tasks.insertMany(records, { session })));
      return true;
    } catch (error) {
      if (isDuplicateKey(error)) return false;
      throw error;
    }
  }

  findOne(filter: TaskFilter, options?: FindOptions): Promise<TaskRecord | null> {
    return this.tasks.findOne(filter, options);
  }

  find(filter: TaskFilter, options?: FindOptions): FindCursor<TaskRecord> {
    return this.tasks.find(filter, options);
  }

  /** Tasks with a change from before that time that is still noted, without their work and results. */
  changedBefore(timeMs: number, filter: TaskFilter = {}): FindCursor<TaskRecord> {
    return this.find(
      { ...filter, 'changes.time': { $lt: new Date(timeMs) } },
      { ...MAJORITY_COMMITTED, projection: { work: 0, result: 0 }, hint: { 'changes.time': 1 } },
    );
  }

  /** Gives no record that a failover could undo. */
  findConfirmed(id: string): Promise<TaskRecord | null> {
    return this.database.readConfirmed((session) => this.findOne({ _id: id }, { session }));
  }

  /** As of one moment that no failover can undo. */
  progressOf(pipelineId: string): Promise<Progress> {
    return this.database.transaction(async (session) => {
      const first = (status: TaskFilter['status']): Promise<TaskRecord | null> =>
        this.findOne(
          { parentId: pipelineId, status },
          { session, sort: { position: 1 }, projection: { work: 0, result: 0 } },
        );
      return {
        pipeline: await this.findOne({ _id: pipelineId }, { session }),
        next: await first({ $in: UNFINISHED }),
        failed: (await first('FAILURE')) ?? (await first('CANCELLED')),
      };
    });
  }

  /** Gives no outcome that a failover could undo. */
  async require(id: string, bucket: string): Promise<TaskRecord> {
    const task = await this.database.readConfirmed(
      // By the id alone, MongoDB has no plan to choose.
      (session) => this.findOne({ _id: id }, { session }),
      // A change stays noted until it has been announced, and it is announced only once a majority has it.
      (found) => found?.ended !== undefined && found.changes.length > 0,
    );
    if (task?.bucket === bucket) return task;
    throw new NotFoundError(
      `The bucket ${quote(bucket)} has no task ${quote(id)}. Check the id and the bucket; finished tasks expire.`,
    );
  }

  countWaiting(bucket: string): Promise<number> {
    return this.tasks.countDocuments({ bucket, status: 'PENDING' });
  }

  count(filter: TaskFilter, limit: number): Promise<number> {
    return this.tasks.countDocuments(filter, { limit });
  }

  /** Of the tasks that a worker could start. */
  backlogs(bucket?: string): Promise<Backlog[]> {
    const groups = { _id: '$label', count: { $sum: 1 }, since: { $min: '$queued' } };
    const stages = [
      { $match: { queued: { $exists: true }, ...(bucket && { bucket }) } },
      { $group: groups },
      { $set: { label: '$_id' } },
    ];
    return this.tasks.aggregate<Backlog>(stages, { hint: { label: 1, queued: 1 } }).toArray();
  }

  async runningByWorker(): Promise<Map<string, number>> {
    const groups = this.tasks.aggregate<{ _id: string; count: number }>([
      { $match: { leaseUntil: { $exists: true } } },
      { $sortByCount: '$worker' },
    ]);
    return new Map((await groups.toArray()).map(({ _id, count }) => [_id, count]));
  }

  /** The update is conditional, so a late or repeated one changes nothing. */
  transition(expected: TaskFilter & { _id: string }, change: Transition): Promise<TaskRecord | null> {
    return this.tasks.findOneAndUpdate(expected, change, { returnDocument: 'after', hint: { _id: 1 } });
  }

  /** The same for several tasks, with one wait for the journal. @returns Those that it has changed, in the order given. */
  async transitionEach(wanted: readonly [TaskFilter & { _id: string }, Transition][]): Promise<TaskRecord[]> {
    const [first, second] = wanted;
    if (!second) {
      const task = first && (await this.transition(...first));
      return task ? [task] : [];
    }
    await this.tasks.bulkWrite(
      wanted.map(([filter, update]) => ({ updateOne: { filter, update, hint: { _id: 1 } } })),
    );
    const found = await this.tasks
      .find({ _id: { $in: wanted.map(([{ _id }]) => _id) } }, MAJORITY_COMMITTED)
      .toArray();
    const byId = new Map(found.map((task) => [task._id, task]));
    return wanted.flatMap(([{ _id }, change]) => {
      const task = byId.get(_id);
      return task && hasUndergone(task, change) ? [task] : [];
    });
  }

  /** Yields the records after the update, which some of them may have escaped. */
  async *transitionAll(expected: TaskFilter, change: () => Transition): AsyncGenerator<TaskRecord[]> {
    for (;;) {
      const ids = await this.tasks
        .find(expected, { projection: { _id: 1 }, limit: SWEEP_BATCH })
        .map(({ _id }) => _id)
        .toArray();
      if (ids.length === 0) return;
      await this.tasks.updateMany({ ...expected, _id: { $in: ids } }, change());
      yield await this.tasks
        .find(
          { _id: { $in: ids } },
          { ...MAJORITY_COMMITTED, projection: { work: 0, result: 0 }, sort: { position: 1 } },
        )
        .toArray();
    }
  }

  async update(filter: TaskFilter, change: Transition): Promise<number> {
    return (await this.tasks.updateMany(filter, change)).modifiedCount;
  }

  /** Blocks again whatever of a task and its steps did not succeed, and starts the next run, in one step. */
  reopen({ _id, run }: TaskRecord, opening: Transition): Promise<TaskRecord | null> {
    const reset = {
      $set: { failedAttempts: 0, lostAttempts: 0 },
      $unset: { failure: true, ended: true, lastUsed: true },
    } as const;
    return this.database.transaction(async (session) => {
      const change = {
        ...opening,
        $set: { ...opening.$set, ...reset.$set, run: run + 1 },
        $unset: { ...opening.$unset, ...reset.$unset },
      };
      const task = await this.tasks.findOneAndUpdate({ _id, run }, change, {
        session,
        returnDocument: 'after',
      });
      if (!task) return null;
      await this.tasks.updateMany(stepsIn(_id), { $set: { run: run + 1 } }, { session });
      const unsuccessful: TaskFilter = { ...stepsIn(_id), status: { $in: ['FAILURE', 'CANCELLED'] } };
      await this.tasks.updateMany(
        unsuccessful,
        { ...reset, $set: { ...reset.$set, status: 'PENDING', isBlocked: true } },
        { session },
      );
      return task;
    });
  }

  /** If this is lost, the consequences are only drawn again, which does no harm. */
  async forgetChanges(tasks: readonly TaskRecord[]): Promise<void> {
    const byTask = new Map<string, string[]>();
    for (const { _id, changes } of tasks)
      byTask.set(_id, [...(byTask.get(_id) ?? []), ...changes.map(({ id }) => id)]);
    const pulls = [...byTask].map(([_id, ids]) => ({
      updateOne: { filter: { _id }, update: { $pull: { changes: { id: { $in: ids } } } } },
    }));
    await this.tasks.bulkWrite(pulls, { ...UNJOURNALLED, ordered: false });
  }

  async remove(ids: string[]): Promise<void> {
    await this.tasks.deleteMany({ _id: { $in: ids } });
  }
}

/** At any depth. */
export function stepsIn(pipelineId: string): TaskFilter {
  return { ancestors: pipelineId, parentId: { $exists: true } };
}
