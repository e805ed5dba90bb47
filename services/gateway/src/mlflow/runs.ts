import { type ExperimentRun, MlflowService, type TrackingRecord, TrackingService } from '@ohmline/contracts';
import { present } from '@ohmline/service-kit';
import { z } from 'zod';
import { type Caller, endpoint, type Endpoints, fullPage } from './caller.js';
import {
  DEFAULT_PAGE,
  metric,
  metricRecord,
  ofMetric,
  ofRun,
  ofRunInfo,
  pair,
  pairs,
  recordOf,
  searching,
  text,
  texts,
  time,
  view,
} from './shapes.js';

const { method } = TrackingService;
const withId = z.object({ run_id: z.string().min(1) });
const withModel = z.looseObject({ model_id: z.string() });
const paramRecord = ({ key, value }: z.infer<typeof pair>): TrackingRecord => recordOf('param', key, value);
const tagRecord = ({ key, value }: z.infer<typeof pair>): TrackingRecord => recordOf('tag', key, value);

async function runOf(caller: Caller, runId: string): Promise<ExperimentRun> {
  return present((await caller.call(method.getRun, { runId })).run);
}

async function log(caller: Caller, runId: string, records: TrackingRecord[]): Promise<object> {
  await caller.call(MlflowService.method.logBatch, { runId, records });
  return {};
}

async function setDeleted(caller: Caller, runId: string, deleted: boolean): Promise<object> {
  await caller.call(method.updateRun, { runId, deleted });
  return {};
}

export const RUNS: Endpoints = {
  'POST runs/create': endpoint(
    z.object({
      experiment_id: z.string().default('0'),
      run_name: text,
      start_time: time.optional(),
      tags: pairs,
    }),
    async (given, caller) => {
      const { ids, shownId } = await caller.experiments([given.experiment_id]);
      const { run } = await caller.call(MlflowService.method.createRun, {
        experimentId: ids[0],
        name: given.run_name,
        started: given.start_time,
        tags: given.tags.map(tagRecord),
      });
      return { run: ofRun(present(run), shownId) };
    },
  ),
  'POST runs/update': endpoint(
    withId.extend({ status: text, end_time: time.optional(), run_name: text }),
    async (given, caller) => {
      const { run } = await caller.call(method.updateRun, {
        runId: given.run_id,
        status: given.status,
        ended: given.end_time,
        name: given.run_name,
      });
      return { run_info: ofRunInfo(present(run), (await caller.experiments()).shownId) };
    },
  ),
  'GET runs/get': endpoint(withId, async ({ run_id: id }, caller) => {
    const [run, { shownId }] = await Promise.all([runOf(caller, id), caller.experiments()]);
    return { run: ofRun(run, shownId) };
  }),
  'POST runs/delete': endpoint(withId, ({ run_id: id }, caller) => setDeleted(caller, id, true)),
  'POST runs/restore': endpoint(withId, ({ run_id: id }, caller) => setDeleted(caller, id, false)),
  'POST runs/search': endpoint(
    z.object({ ...searching, experiment_ids: texts, order_by: texts, run_view_type: view }),
    async ({ experiment_ids: given, filter, order_by: orderBy, run_view_type: view, ...paging }, caller) => {
      const { ids: experimentIds, shownId } = await caller.experiments(given);
      const { items, ...token } = await fullPage(paging, DEFAULT_PAGE, async (page) => {
        const found = await caller.call(method.searchRuns, {
          experimentIds,
          search: { filter, orderBy, view, ...page },
        });
        return [found.runs, found.nextPageToken];
      });
      return { runs: items.map((run) => ofRun(run, shownId)), ...token };
    },
  ),
  'POST runs/log-batch': endpoint(
    withId.extend({ metrics: z.array(metric).default([]), params: pairs, tags: pairs }),
    ({ run_id: id, metrics, params, tags }, caller) =>
      log(caller, id, [...params.map(paramRecord), ...tags.map(tagRecord), ...metrics.map(metricRecord)]),
  ),
  'POST runs/log-metric': endpoint(withId.extend(metric.shape), (given, caller) =>
    log(caller, given.run_id, [metricRecord(given)]),
  ),
  'POST runs/log-parameter': endpoint(withId.extend(pair.shape), (given, caller) =>
    log(caller, given.run_id, [paramRecord(given)]),
  ),
  'POST runs/set-tag': endpoint(withId.extend(pair.shape), (given, caller) =>
    log(caller, given.run_id, [tagRecord(given)]),
  ),
  'POST runs/delete-tag': endpoint(withId.extend(pair.shape), ({ run_id: id, key }, caller) =>
    log(caller, id, [recordOf('tag', key, null)]),
  ),
  'POST runs/log-model': endpoint(withId.extend({ model_json: z.string() }), (given, caller) =>
    log(caller, given.run_id, [recordOf('model', 'model', given.model_json)]),
  ),
  'POST runs/log-inputs': endpoint(
    withId.extend({
      datasets: z
        .array(z.object({ tags: pairs, dataset: z.looseObject({ name: z.string(), digest: z.string() }) }))
        .default([]),
      models: z.array(withModel).default([]),
    }),
    ({ run_id: id, datasets, models }, caller) =>
      log(caller, id, [
        ...datasets.map((each) => recordOf('input', `${each.dataset.name} ${each.dataset.digest}`, each)),
        ...models.map((each) => recordOf('input', each.model_id, each)),
      ]),
  ),
  'POST runs/outputs': endpoint(
    withId.extend({ models: z.array(withModel).default([]) }),
    ({ run_id: id, models }, caller) =>
      log(
        caller,
        id,
        models.map((each) => recordOf('output', each.model_id, each)),
      ),
  ),
  'GET metrics/get-history': endpoint(
    withId.extend({ ...searching, metric_key: z.string() }),
    async (given, caller) => {
      const { experimentId, number } = await runOf(caller, given.run_id);
      const request = { experimentId, runs: [number], events: ['metric'], keys: [given.metric_key] };
      const { items: metrics, ...token } = await fullPage(given, Infinity, async (page) => {
        const { records, nextPageToken } = await caller.call(method.readRecords, { ...request, ...page });
        return [records.flatMap(ofMetric), nextPageToken];
      });
      return { metrics, ...token };
    },
  ),
};
