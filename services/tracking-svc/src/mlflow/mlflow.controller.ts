import {
  type CreateExperimentRequest,
  type CreateExperimentResponseSchema,
  type CreateRunRequest,
  type CreateRunResponseSchema,
  type DropArtifactsRequest,
  type DropArtifactsResponseSchema,
  type ListArtifactsRequest,
  type ListArtifactsResponseSchema,
  type LocateArtifactRequest,
  type LocateArtifactResponseSchema,
  type LocateSourceRequest,
  type LocateSourceResponseSchema,
  type LogBatchRequest,
  type LogBatchResponseSchema,
  MlflowService,
  type PutArtifactRequest,
  type PutArtifactResponseSchema,
  type ResolveExperimentsRequest,
  type ResolveExperimentsResponseSchema,
} from '@ohmline/contracts';
import { type Call, type Handlers, Implements, present, type Reply } from '@ohmline/service-kit';
import { Experiments } from '../experiments/experiments.service.js';
import { Artifacts } from './artifacts.js';
import { MlflowRules } from './mlflow-rules.js';
import { ModelSources } from './model-sources.js';

@Implements(MlflowService)
export class MlflowController implements Handlers<typeof MlflowService> {
  constructor(
    private readonly experiments: Experiments,
    private readonly rules: MlflowRules,
    private readonly artifacts: Artifacts,
    private readonly sources: ModelSources,
  ) {}

  resolveExperiments(
    { ids }: ResolveExperimentsRequest,
    call: Call,
  ): Reply<typeof ResolveExperimentsResponseSchema> {
    return this.rules.resolve(ids, call);
  }

  async createExperiment(
    { name, tags }: CreateExperimentRequest,
    call: Call,
  ): Reply<typeof CreateExperimentResponseSchema> {
    return { experiment: await this.experiments.open({ name, mustBeNew: true }, call.bucket, tags) };
  }

  async createRun(request: CreateRunRequest, call: Call): Reply<typeof CreateRunResponseSchema> {
    return { run: await this.rules.createRun(request, call) };
  }

  async logBatch({ runId, records }: LogBatchRequest, call: Call): Reply<typeof LogBatchResponseSchema> {
    await this.rules.log(runId, records, call);
    return {};
  }

  async putArtifact(
    { name, blobId }: PutArtifactRequest,
    call: Call,
  ): Reply<typeof PutArtifactResponseSchema> {
    await this.artifacts.put(name, blobId, call);
    return {};
  }

  locateArtifact({ name }: LocateArtifactRequest, call: Call): Reply<typeof LocateArtifactResponseSchema> {
    return this.artifacts.locate(name, call);
  }

  async listArtifacts({ name }: ListArtifactsRequest, call: Call): Reply<typeof ListArtifactsResponseSchema> {
    return { entries: await this.artifacts.list(name, call.bucket) };
  }

  async dropArtifacts({ name }: DropArtifactsRequest, call: Call): Reply<typeof DropArtifactsResponseSchema> {
    await this.artifacts.drop(name, call);
    return {};
  }

  locateSource({ given }: LocateSourceRequest, call: Call): Reply<typeof LocateSourceResponseSchema> {
    return this.sources.locate(present(given), call.bucket);
  }
}
