import type { MessageInitShape } from '@bufbuild/protobuf';
import { ExperimentService, type LoggedModelSchema, NotFoundError, quote } from '@ohmline/contracts';
import { present } from '@ohmline/service-kit';
import { z } from 'zod';
import { type Caller, endpoint, type Endpoints, fullPage } from './caller.js';
import { asMap, DEFAULT_PAGE, ofLoggedModel, pairs, searching, text } from './shapes.js';

const { method } = ExperimentService;
const withId = z.object({ model_id: z.string().min(1) });
const order = z
  .object({ field_name: z.string(), ascending: z.boolean().default(true) })
  .transform((each) => `${each.field_name} ${each.ascending ? 'ASC' : 'DESC'}`);

async function save(
  caller: Caller,
  model: MessageInitShape<typeof LoggedModelSchema>,
  removedTags: string[] = [],
): Promise<object> {
  const saved = await caller.call(method.saveLoggedModel, { model, removedTags });
  return { model: ofLoggedModel(present(saved.model), (await caller.experiments()).shownId) };
}

export const LOGGED_MODELS: Endpoints = {
  'POST logged-models': endpoint(
    z.object({
      experiment_id: z.string(),
      name: text,
      model_type: text,
      source_run_id: text,
      params: pairs,
      tags: pairs,
    }),
    async (given, caller) =>
      save(caller, {
        experimentId: await caller.experimentId(given.experiment_id),
        name: given.name || 'model',
        modelType: given.model_type,
        sourceRunId: given.source_run_id,
        status: 'PENDING',
        params: asMap(given.params),
        tags: asMap(given.tags),
      }),
  ),
  'GET logged-models/:model_id': endpoint(withId, async ({ model_id: id }, caller) => {
    const [model] = (await caller.call(method.searchLoggedModels, { id })).models;
    if (!model) throw new NotFoundError(`There is no logged model ${quote(id)}. Search for its id.`);
    return { model: ofLoggedModel(model, (await caller.experiments()).shownId) };
  }),
  'PATCH logged-models/:model_id': endpoint(
    withId.extend({ status: z.string().regex(/^LOGGED_MODEL_(?:PENDING|READY|UPLOAD_FAILED)$/) }),
    (given, caller) =>
      save(caller, { id: given.model_id, status: given.status.replace('LOGGED_MODEL_', '') }),
  ),
  'DELETE logged-models/:model_id': endpoint(withId, (given, caller) =>
    save(caller, { id: given.model_id, deleted: true }),
  ),
  'PATCH logged-models/:model_id/tags': endpoint(withId.extend({ tags: pairs }), (given, caller) =>
    save(caller, { id: given.model_id, tags: asMap(given.tags) }),
  ),
  'DELETE logged-models/:model_id/tags/:tag_key': endpoint(
    withId.extend({ tag_key: z.string() }),
    (given, caller) => save(caller, { id: given.model_id }, [given.tag_key]),
  ),
  'POST logged-models/:model_id/params': endpoint(withId.extend({ params: pairs }), (given, caller) =>
    save(caller, { id: given.model_id, params: asMap(given.params) }),
  ),
  'POST logged-models/search': endpoint(
    z.object({
      ...searching,
      experiment_ids: z.array(z.string()),
      order_by: z.array(order).default([]),
      datasets: z.tuple([]).optional(),
    }),
    async ({ experiment_ids: given, filter, order_by: orderBy, ...paging }, caller) => {
      const { ids: experimentIds, shownId } = await caller.experiments(given);
      const { items, ...token } = await fullPage(paging, DEFAULT_PAGE, async (page) => {
        const found = await caller.call(method.searchLoggedModels, {
          experimentIds,
          search: { filter, orderBy, ...page },
        });
        return [found.models, found.nextPageToken];
      });
      return { models: items.map((model) => ofLoggedModel(model, shownId)), ...token };
    },
  ),
};
