import { type ExperimentRun, type TrackingRecord, TrackingService } from '@ohmline/contracts';
import { digestOf, present } from '@ohmline/service-kit';
import { z } from 'zod';
import { type Caller, endpoint, type Endpoints } from './caller.js';
import {
  metric,
  metricRecord,
  ofMetric,
  ofRun,
  ofRunInfo,
  pair,
  pairs,
  recordOf,
  RUN_NAME_TAG,
  searching,
  text,
  time,
  view,
} from './shapes.js';

const { method } = TrackingService;
const withId = z.object({ run_id: z.string().min(1) });
const withModel = z.looseObject({ model_id: z.string() });
const batch = withId.extend({ metrics: z.array(metric).default([]), params: pairs, tags: pairs });

async function runOf(caller: Caller, runId: string): Promise<ExperimentRun> {
  return present((await caller.call(method.getRun, { runId })).run);
}

async function log(
  caller: Caller,
  runId: string,
  records: TrackingRecord[],
  requestId = '',
): Promise<object> {
  if (records.length > 0) await caller.call(method.log, { runId, records, requestId, keepParams: true });
  return {};
}

/** A client repeats a request that failed. Metrics have their time, so their content makes them known again. */
async function logBatch(
  { run_id: runId, metrics, params, tags }: z.infer<typeof batch>,
  caller: Caller,
): Promise<object> {
  const notes = [
    ...params.map(({ key, value }) => recordOf('param', key, value)),
    ...tags.map(({ key, value }) => recordOf('tag', key, value)),
  ];
  await log(caller, runId, notes);
  const name = tags.findLast(({ key }) => key === RUN_NAME_TAG)?.value;
  if (name) await caller.call(method.updateRun, { runId, name });
  const content = JSON.stringify(
    metrics.map((each) => ({ ...each, value: String(each.value), timestamp: undefined })),
  );
  return log(caller, runId, metrics.map(metricRecord), digestOf(content).toString('hex', 0, 8));
}

function only(runId: string, given: Partial<z.infer<typeof batch>>): z.infer<typeof batch> {
  return { run_id: runId, metrics: [], params: [], tags: [], ...given };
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
      const start = {
        experimentId: await caller.experimentId(given.experiment_id),
        name: given.run_name,
        started: given.start_time,
      };
      const { id } = present((await caller.call(method.startRun, start)).run);
      await logBatch(only(id, { tags: given.tags }), caller);
      return { run: ofRun(await runOf(caller, id), await caller.defaultId()) };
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
      return { run_info: ofRunInfo(present(run), await caller.defaultId()) };
    },
  ),
  'GET runs/get': endpoint(withId, async ({ run_id: id }, caller) => ({
    run: ofRun(...(await Promise.all([runOf(caller, id), caller.defaultId()]))),
  })),
  'POST runs/delete': endpoint(withId, ({ run_id: id }, caller) => setDeleted(caller, id, true)),
  'POST runs/restore': endpoint(withId, ({ run_id: id }, caller) => setDeleted(caller, id, false)),
  'POST runs/search': endpoint(
    z.object({
      ...searching,
      experiment_ids: z.array(z.string()).default([]),
      order_by: z.array(z.string()).default([]),
      run_view_type: view,
    }),
    async (
      {
        experiment_ids: ids,
        filter,
        order_by: orderBy,
        run_view_type: view,
        max_results: pageSize,
        page_token: pageToken,
      },
      caller,
    ) => {
      const defaultId = await caller.defaultId();
      const experimentIds = ids.map((id) => (id === '0' ? (defaultId ?? id) : id));
      const { runs, nextPageToken } = await caller.call(method.searchRuns, {
        experimentIds,
        search: { filter, orderBy, view, pageSize, pageToken },
      });
      return { runs: runs.map((run) => ofRun(run, defaultId)), next_page_token: nextPageToken || undefined };
    },
  ),
  'POST runs/log-batch': endpoint(batch, logBatch),
  'POST runs/log-metric': endpoint(withId.extend(metric.shape), (given, caller) =>
    logBatch(only(given.run_id, { metrics: [given] }), caller),
  ),
  'POST runs/log-parameter': endpoint(withId.extend(pair.shape), (given, caller) =>
    logBatch(only(given.run_id, { params: [given] }), caller),
  ),
  'POST runs/set-tag': endpoint(withId.extend(pair.shape), (given, caller) =>
    logBatch(only(given.run_id, { tags: [given] }), caller),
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
      const request = {
        experimentId,
        runs: [number],
        events: ['metric'],
        keys: [given.metric_key],
        pageSize: given.max_results,
      };
      const metrics: object[] = [];
      let pageToken = given.page_token;
      // A client that names no size expects all at once.
      do {
        const page = await caller.call(method.readRecords, { ...request, pageToken });
        metrics.push(...page.records.flatMap(ofMetric));
        pageToken = page.nextPageToken;
      } while (pageToken && given.max_results === 0);
      return { metrics, next_page_token: pageToken || undefined };
    },
  ),
};
