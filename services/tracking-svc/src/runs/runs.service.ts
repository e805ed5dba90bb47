import { create } from '@bufbuild/protobuf';
import { timestampDate, timestampFromDate } from '@bufbuild/protobuf/wkt';
import { Injectable } from '@nestjs/common';
import {
  type ExperimentRun,
  ExperimentRunSchema,
  type GetRunRequest,
  InvalidArgumentError,
  NotFoundError,
  packValue,
  quote,
  quoteAll,
  type SearchRunsRequest,
  type StartRunRequest,
  TrackingRecordSchema,
  type UpdateRunRequest,
} from '@ohmline/contracts';
import { type Call, Database, digestOf, isDuplicateKey, present } from '@ohmline/service-kit';
import { randomUUID } from 'node:crypto';
import { Collections, type LatestRecord, type RunRecord } from '../collections.js';
import { Experiments } from '../experiments/experiments.service.js';
import { charactersOf, toRecord } from '../records/entries.js';
import { LatestValues } from '../records/latest-values.js';
import { RecordWriter } from '../records/record-writer.js';
import { fitting, Query } from '../search/query.js';
import { RUN_ATTRIBUTES, valuesOfRun } from './run-fields.js';

const OPEN = ['RUNNING', 'SCHEDULED'];
const STATUSES = [...OPEN, 'FINISHED', 'FAILED', 'KILLED'];
const MAX_NAME_CHARACTERS = 500;

@Injectable()
export class Runs {
  constructor(
    private readonly db: Collections,
    private readonly database: Database,
    private readonly experiments: Experiments,
    private readonly latest: LatestValues,
    private readonly writer: RecordWriter,
  ) {}

  async start(
    request: Pick<StartRunRequest, 'experimentId' | 'requestId' | 'name' | 'started' | 'node'>,
    { bucket, principal }: Call,
  ): Promise<ExperimentRun> {
    const { experimentId, requestId, node } = request;
    const _id = digestOf(JSON.stringify([bucket, experimentId, requestId || randomUUID()])).toString(
      'hex',
      0,
      16,
    );
    const earlier = await this.database.readConfirmed((session) =>
      this.db.runs.findOne({ _id }, { session }),
    );
    const run = earlier ?? (await this.add(_id, request, bucket, principal.name));
    await this.note(run, 'start', run.started, node, principal.name);
    return toRun(run, []);
  }

  async update(
    { runId, name, status, ended: given, deleted }: UpdateRunRequest,
    { bucket, principal }: Call,
  ): Promise<ExperimentRun> {
    if (status && !STATUSES.includes(status))
      throw new InvalidArgumentError(`${quote(status)} is no status. Use one of ${quoteAll(STATUSES)}.`);
    await this.require(runId, bucket);
    const ended = status && !OPEN.includes(status) ? (given ? timestampDate(given) : new Date()) : undefined;
    const fields = {
      bucket,
      name: name.slice(0, MAX_NAME_CHARACTERS) || undefined,
      status: status || undefined,
      ended,
      deleted,
    };
    await this.db.runs.updateOne(
      { _id: runId },
      { $set: fields, ...(OPEN.includes(status) && { $unset: { ended: '' } }) },
    );
    const run = await this.require(runId, bucket);
    if (ended) await this.note(run, 'stop', ended, '', principal.name);
    return toRun(run, []);
  }

  async get({ runId, experimentId, number }: GetRunRequest, bucket: string): Promise<ExperimentRun> {
    const byNumber = number < 0 ? { sort: { number: -1 as const }, skip: -number - 1 } : {};
    const run = runId
      ? await this.require(runId, bucket)
      : await this.db.runs.findOne(
          { bucket, experimentId, number: number < 0 ? undefined : number },
          byNumber,
        );
    if (!run)
      throw new NotFoundError(`The experiment has no run ${number}. List its runs to see their numbers.`);
    return toRun(run, (await this.latest.of({ runId: { $in: [run._id] } })).get(run._id) ?? []);
  }

  async search(
    { experimentIds, search }: SearchRunsRequest,
    bucket: string,
  ): Promise<{ runs: ExperimentRun[]; nextPageToken: string }> {
    const query = new Query(search, RUN_ATTRIBUTES);
    const experimentId = { $in: experimentIds };
    const fields = [...query.conditions, ...query.orders].filter(({ event }) => event !== 'attribute');
    const keys = fields.some(({ event }) => event === 'input')
      ? undefined
      : { $in: fields.map(({ key }) => key) };
    const inView = search?.view === 'all' ? {} : { deleted: search?.view === 'deleted' };
    const [runs, searched] = await Promise.all([
      this.db.runs
        .find({ bucket, experimentId, ...inView }, { sort: { started: -1, number: -1 }, limit: query.reach })
        .toArray(),
      this.latest.of({ experimentId, key: keys }),
    ]);

    const { page, tokenAfter } = query.select(runs, (run, field) =>
      valuesOfRun(run, searched.get(run._id) ?? [], field),
    );
    const latest = await this.latest.of({ runId: { $in: page.map(({ _id }) => _id) } });
    const shown = fitting(page, ({ _id }) =>
      (latest.get(_id) ?? []).reduce((sum, record) => sum + charactersOf(record), 0),
    );
    return {
      runs: shown.map((run) => toRun(run, latest.get(run._id) ?? [])),
      nextPageToken: tokenAfter(shown.length),
    };
  }

  async require(runId: string, bucket: string): Promise<RunRecord> {
    const run = await this.db.runs.findOne({ _id: runId, bucket });
    if (run) return run;
    throw new NotFoundError(
      `The bucket ${quote(bucket)} has no run ${quote(runId)}. Its experiment may have been cleared; start a new one.`,
    );
  }

  /** One atomic step counts the number out, so no two runs get the same. */
  private async add(
    _id: string,
    { experimentId, name, started }: Pick<StartRunRequest, 'experimentId' | 'name' | 'started'>,
    bucket: string,
    userid: string,
  ): Promise<RunRecord> {
    await this.experiments.get({ id: experimentId }, bucket);
    const counter = await this.db.experiments.findOneAndUpdate(
      { _id: experimentId },
      { $inc: { lastRun: 1 }, $set: { bucket } },
      { upsert: true, returnDocument: 'after' },
    );
    const number = present(counter?.lastRun);
    const run = {
      _id,
      bucket,
      experimentId,
      number,
      userid,
      status: 'RUNNING',
      deleted: false,
      name: name.slice(0, MAX_NAME_CHARACTERS) || `run ${number}`,
      started: started ? timestampDate(started) : new Date(),
    };
    await this.db.runs.insertOne(run).catch((error: unknown) => {
      if (!isDuplicateKey(error)) throw error;
    });
    return this.require(_id, bucket);
  }

  /** The ids put a start before, and a stop after, all else of its millisecond. */
  private note(
    run: RunRecord,
    event: 'start' | 'stop',
    time: Date,
    node: string,
    userid: string,
  ): Promise<void> {
    const record = create(TrackingRecordSchema, {
      event,
      dt: timestampFromDate(time),
      value: packValue(event === 'stop' ? run.status : null),
    });
    return this.writer.write(
      run,
      { records: [record], requestId: event === 'start' ? '!' : '}', node },
      userid,
    );
  }
}

function toRun({ _id: id, started, ended, ...run }: RunRecord, latest: LatestRecord[]): ExperimentRun {
  return create(ExperimentRunSchema, {
    ...run,
    id,
    started: timestampFromDate(started),
    ended: ended && timestampFromDate(ended),
    latest: latest.map(toRecord),
  });
}
