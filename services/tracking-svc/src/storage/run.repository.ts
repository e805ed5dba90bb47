import { Injectable, type OnModuleInit } from '@nestjs/common';
import { Database, ensureIndexes, despiteDuplicates, present } from '@ohmline/service-kit';
import type { Collection } from 'mongodb';

/** Counts an experiment's runs. Its name and the rest are in the store. */
export interface CounterRecord {
  _id: string;
  bucket: string;
  lastRun: number;
}

export interface RunRecord {
  _id: string;
  bucket: string;
  experimentId: string;
  number: number;
  name: string;
  status: string;
  started: Date;
  ended?: Date;
  userid: string;
  deleted: boolean;
  /** The task that started it. */
  taskId?: string;
}

/** An undefined field matches all. */
export interface RunScope {
  bucket: string;
  experimentIds: string[];
  deleted?: boolean;
  ids?: string[];
}

@Injectable()
export class RunRepository implements OnModuleInit {
  private readonly counters: Collection<CounterRecord>;
  private readonly runs: Collection<RunRecord>;

  constructor(private readonly database: Database) {
    this.counters = database.collection('tracking.experiments');
    this.runs = database.collection('tracking.runs');
  }

  async onModuleInit(): Promise<void> {
    await ensureIndexes(this.runs, [
      { key: { experimentId: 1, number: 1 }, unique: true },
      { key: { experimentId: 1, started: -1, number: -1 } },
    ]);
  }

  find(id: string, bucket: string): Promise<RunRecord | null> {
    return this.runs.findOne({ _id: id, bucket });
  }

  /** Only a run that no failover can undo. */
  findConfirmed(id: string): Promise<RunRecord | null> {
    return this.database.readConfirmed((session) => this.runs.findOne({ _id: id }, { session }));
  }

  /** A negative number counts from the latest. */
  findByNumber(experimentId: string, number: number, bucket: string): Promise<RunRecord | null> {
    return number < 0
      ? this.runs.findOne({ bucket, experimentId }, { sort: { number: -1 }, skip: -number - 1 })
      : this.runs.findOne({ bucket, experimentId, number });
  }

  newest({ bucket, experimentIds, deleted, ids }: RunScope, limit?: number): Promise<RunRecord[]> {
    const filter = { bucket, experimentId: { $in: experimentIds }, deleted, _id: ids && { $in: ids } };
    return this.runs
      .find(filter, { sort: { started: -1, number: -1 }, limit, hint: ids && { _id: 1 } })
      .toArray();
  }

  /** The next runs of all buckets in the order of their ids, with the counts of all runs and of those from there on. */
  async walk(after: string, limit: number): Promise<{ runs: RunRecord[]; total: number; ahead: number }> {
    const filter = { _id: { $gt: after } };
    const [runs, total, ahead] = await Promise.all([
      this.runs.find(filter, { sort: { _id: 1 }, limit }).toArray(),
      this.runs.estimatedDocumentCount(),
      this.runs.countDocuments(filter),
    ]);
    return { runs, total, ahead };
  }

  /** One atomic step counts the number out, so no two runs get the same. */
  async nextNumber(experimentId: string, bucket: string): Promise<number> {
    const counter = await this.counters.findOneAndUpdate(
      { _id: experimentId },
      { $inc: { lastRun: 1 }, $set: { bucket } },
      { upsert: true, returnDocument: 'after' },
    );
    return present(counter?.lastRun);
  }

  /** @returns False if its id is taken. */
  async insert(run: RunRecord): Promise<boolean> {
    return !(await despiteDuplicates(this.runs.insertMany([run], { ordered: false })));
  }

  /** An undefined field stays as it is. */
  update(
    id: string,
    bucket: string,
    fields: Partial<RunRecord>,
    reopens: boolean,
  ): Promise<RunRecord | null> {
    return this.runs.findOneAndUpdate(
      { _id: id, bucket },
      { $set: { ...fields, bucket }, ...(reopens && { $unset: { ended: '' } }) },
      { returnDocument: 'after' },
    );
  }

  /** Of these experiments, or of all. One that has had no run has none. */
  countersOf(experimentIds?: string[]): Promise<CounterRecord[]> {
    return this.counters.find({ _id: experimentIds && { $in: experimentIds } }).toArray();
  }

  async removeAll(experimentId: string): Promise<void> {
    await this.runs.deleteMany({ experimentId });
  }

  async removeCounter(experimentId: string): Promise<void> {
    await this.counters.deleteOne({ _id: experimentId });
  }
}
