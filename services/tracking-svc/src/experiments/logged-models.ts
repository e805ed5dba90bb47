import { create, fromJsonString, toJsonString } from '@bufbuild/protobuf';
import { timestampMs, timestampNow } from '@bufbuild/protobuf/wkt';
import { Injectable } from '@nestjs/common';
import {
  type LoggedModel,
  LoggedModelSchema,
  NotFoundError,
  quote,
  type SaveLoggedModelRequest,
  type SearchLoggedModelsRequest,
  unpackValue,
} from '@ohmline/contracts';
import { present } from '@ohmline/service-kit';
import { randomBytes } from 'node:crypto';
import { Collections } from '../collections.js';
import { toRecord } from '../records/entries.js';
import type { Field, Scalar } from '../search/filter.js';
import { fitting, Query, valueIn } from '../search/query.js';
import { Experiments } from './experiments.service.js';

const ATTRIBUTES = [
  'name',
  'model_id',
  'model_type',
  'status',
  'source_run_id',
  'creation_time',
  'creation_timestamp',
  'last_updated_timestamp',
];

@Injectable()
export class LoggedModels {
  constructor(
    private readonly db: Collections,
    private readonly experiments: Experiments,
  ) {}

  async save(
    { model: given = create(LoggedModelSchema), removedTags }: SaveLoggedModelRequest,
    bucket: string,
  ): Promise<LoggedModel> {
    if (!given.id) return this.add(given, bucket);
    for (;;) {
      const stored = await this.db.models.findOne({ _id: given.id, bucket });
      if (!stored) throw new NotFoundError(`There is no logged model ${quote(given.id)}. Search for its id.`);
      const old = fromJsonString(LoggedModelSchema, stored.model);
      const tags = Object.entries({ ...old.tags, ...given.tags }).filter(
        ([key]) => !removedTags.includes(key),
      );
      const model = {
        ...old,
        status: given.status || old.status,
        deleted: given.deleted || old.deleted,
        modified: timestampNow(),
        params: { ...old.params, ...given.params },
        tags: Object.fromEntries(tags),
      };
      const { matchedCount } = await this.db.models.updateOne(stored, {
        $set: { model: toJsonString(LoggedModelSchema, model) },
      });
      if (matchedCount > 0) return model;
    }
  }

  async search(
    { id, experimentIds, search }: SearchLoggedModelsRequest,
    bucket: string,
  ): Promise<{ models: LoggedModel[]; nextPageToken: string }> {
    const query = new Query(search, ATTRIBUTES);
    const stored = await this.db.models
      .find({ bucket, ...(id ? { _id: id } : { experimentId: { $in: experimentIds } }) })
      .toArray();
    const models = stored
      .map(({ model }) => fromJsonString(LoggedModelSchema, model))
      .sort((a, b) => createdOf(b) - createdOf(a));
    const byId = new Map(models.map((model) => [model.id as unknown, model]));
    const ofSources = {
      runId: { $in: models.map(({ sourceRunId }) => sourceRunId) },
      experimentId: { $in: stored.map((each) => each.experimentId) },
    };
    for await (const metric of this.db.latest
      .find({ ...ofSources, event: 'metric', extra: { $exists: true } })
      .map(toRecord))
      byId.get(metric.extra?.model_id)?.metrics.push(metric);
    const { page, tokenAfter } = query.select(models, (model, field) => [valueOf(model, field)]);
    const shown = fitting(page, (model) => toJsonString(LoggedModelSchema, model).length);
    return { models: shown, nextPageToken: tokenAfter(shown.length) };
  }

  private async add(given: LoggedModel, bucket: string): Promise<LoggedModel> {
    const { id: experimentId } = await this.experiments.get({ id: given.experimentId }, bucket);
    const model = {
      ...given,
      id: `m-${randomBytes(16).toString('hex')}`,
      created: timestampNow(),
      modified: timestampNow(),
      metrics: [],
    };
    await this.db.models.insertOne({
      _id: model.id,
      bucket,
      experimentId,
      model: toJsonString(LoggedModelSchema, model),
    });
    return model;
  }
}

function createdOf({ created }: LoggedModel): number {
  return timestampMs(present(created));
}

function valueOf(model: LoggedModel, { event, key }: Field): Scalar | undefined {
  if (event === 'tag' || event === 'param') return valueIn(event === 'tag' ? model.tags : model.params, key);
  const metric = model.metrics.find((each) => each.key === key)?.value;
  if (event !== 'attribute') return metric && Number(unpackValue(metric));
  const { name, id, modelType, status, sourceRunId, modified } = model;
  return [
    name,
    id,
    modelType,
    status,
    sourceRunId,
    createdOf(model),
    createdOf(model),
    timestampMs(present(modified)),
  ][ATTRIBUTES.indexOf(key)];
}
