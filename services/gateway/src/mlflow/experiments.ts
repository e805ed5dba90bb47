import type { MessageInitShape } from '@bufbuild/protobuf';
import { ExperimentService, MlflowService, type UpdateExperimentRequestSchema } from '@ohmline/contracts';
import { present } from '@ohmline/service-kit';
import { z } from 'zod';
import { type Caller, endpoint, type Endpoints, fullPage } from './caller.js';
import { asMap, DEFAULT_PAGE, ofExperiment, pair, pairs, searching, texts, view } from './shapes.js';

const { method } = ExperimentService;
const withId = z.object({ experiment_id: z.string().min(1) });

async function update(
  caller: Caller,
  id: string,
  changes: MessageInitShape<typeof UpdateExperimentRequestSchema>,
): Promise<object> {
  await caller.call(method.updateExperiment, Object.assign(changes, { id: await caller.experimentId(id) }));
  return {};
}

async function get(caller: Caller, by: { id: string } | { name: string }): Promise<object> {
  return { experiment: ofExperiment(present((await caller.call(method.getExperiment, by)).experiment)) };
}

const search = endpoint(
  z.object({ ...searching, order_by: texts, view_type: view }),
  async ({ filter, order_by: orderBy, view_type: view, ...paging }, caller) => {
    const { items, ...token } = await fullPage(paging, DEFAULT_PAGE, async (page) => {
      const found = await caller.call(method.searchExperiments, {
        search: { filter, orderBy, view, ...page },
      });
      return [found.experiments, found.nextPageToken];
    });
    return { experiments: items.map(ofExperiment), ...token };
  },
);

export const EXPERIMENTS: Endpoints = {
  'POST experiments/create': endpoint(
    z.object({ name: z.string(), tags: pairs }),
    async ({ name, tags }, caller) => {
      const { experiment } = await caller.call(MlflowService.method.createExperiment, {
        name,
        tags: asMap(tags),
      });
      return { experiment_id: present(experiment).id };
    },
  ),
  'GET experiments/get': endpoint(withId, async ({ experiment_id: id }, caller) =>
    get(caller, { id: await caller.experimentId(id) }),
  ),
  'GET experiments/get-by-name': endpoint(
    z.object({ experiment_name: z.string() }),
    ({ experiment_name: name }, caller) => get(caller, { name }),
  ),
  'GET experiments/search': search,
  'POST experiments/search': search,
  'POST experiments/update': endpoint(withId.extend({ new_name: z.string() }), (given, caller) =>
    update(caller, given.experiment_id, { name: given.new_name }),
  ),
  'POST experiments/delete': endpoint(withId, (given, caller) =>
    update(caller, given.experiment_id, { deleted: true }),
  ),
  'POST experiments/restore': endpoint(withId, (given, caller) =>
    update(caller, given.experiment_id, { deleted: false }),
  ),
  'POST experiments/set-experiment-tag': endpoint(withId.extend(pair.shape), (given, caller) =>
    update(caller, given.experiment_id, { tags: asMap([given]) }),
  ),
  'POST experiments/delete-experiment-tag': endpoint(withId.extend(pair.shape), (given, caller) =>
    update(caller, given.experiment_id, { removedTags: [given.key] }),
  ),
};
