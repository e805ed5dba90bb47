import {
  type ClearExperimentRequest,
  type ClearExperimentResponseSchema,
  ExperimentService,
  type GetExperimentRequest,
  type GetExperimentResponseSchema,
  type OpenExperimentRequest,
  type OpenExperimentResponseSchema,
  type SaveLoggedModelRequest,
  type SaveLoggedModelResponseSchema,
  type SearchExperimentsRequest,
  type SearchExperimentsResponseSchema,
  type SearchLoggedModelsRequest,
  type SearchLoggedModelsResponseSchema,
  type UpdateExperimentRequest,
  type UpdateExperimentResponseSchema,
} from '@ohmline/contracts';
import { type Call, type Handlers, Implements, type Reply } from '@ohmline/service-kit';
import { Experiments } from './experiments.service.js';
import { LoggedModels } from './logged-models.js';

@Implements(ExperimentService)
export class ExperimentController implements Handlers<typeof ExperimentService> {
  constructor(
    private readonly experiments: Experiments,
    private readonly models: LoggedModels,
  ) {}

  async openExperiment(
    request: OpenExperimentRequest,
    call: Call,
  ): Reply<typeof OpenExperimentResponseSchema> {
    return { experiment: await this.experiments.open(request, call.bucket) };
  }

  async getExperiment(request: GetExperimentRequest, call: Call): Reply<typeof GetExperimentResponseSchema> {
    return { experiment: await this.experiments.get(request, call.bucket) };
  }

  searchExperiments(
    { search }: SearchExperimentsRequest,
    call: Call,
  ): Reply<typeof SearchExperimentsResponseSchema> {
    return this.experiments.search(search, call.bucket);
  }

  async updateExperiment(
    request: UpdateExperimentRequest,
    call: Call,
  ): Reply<typeof UpdateExperimentResponseSchema> {
    await this.experiments.update(request, call.bucket);
    return {};
  }

  async clearExperiment(
    { id }: ClearExperimentRequest,
    call: Call,
  ): Reply<typeof ClearExperimentResponseSchema> {
    await this.experiments.clear(id, call.bucket);
    return {};
  }

  async saveLoggedModel(
    request: SaveLoggedModelRequest,
    call: Call,
  ): Reply<typeof SaveLoggedModelResponseSchema> {
    return { model: await this.models.save(request, call.bucket) };
  }

  searchLoggedModels(
    request: SearchLoggedModelsRequest,
    call: Call,
  ): Reply<typeof SearchLoggedModelsResponseSchema> {
    return this.models.search(request, call.bucket);
  }
}
