import {
  type CreateModelRequest,
  type CreateModelResponseSchema,
  type CreateModelVersionRequest,
  type CreateModelVersionResponseSchema,
  type DropModelRequest,
  type DropModelResponseSchema,
  type DropModelVersionRequest,
  type DropModelVersionResponseSchema,
  type GetLatestVersionsRequest,
  type GetLatestVersionsResponseSchema,
  type GetModelRequest,
  type GetModelResponseSchema,
  type GetModelVersionRequest,
  type GetModelVersionResponseSchema,
  type ListModelFilesRequest,
  type ListModelFilesResponseSchema,
  type LocateModelFileRequest,
  type LocateModelFileResponseSchema,
  RegistryService,
  type SearchModelVersionsRequest,
  type SearchModelVersionsResponseSchema,
  type SearchModelsRequest,
  type SearchModelsResponseSchema,
  type SetAliasRequest,
  type SetAliasResponseSchema,
  type UpdateModelRequest,
  type UpdateModelResponseSchema,
  type UpdateModelVersionRequest,
  type UpdateModelVersionResponseSchema,
} from '@ohmline/contracts';
import { type Call, type Handlers, Implements, type Reply } from '@ohmline/service-kit';
import { ModelFiles } from '../registry/model-files.js';
import { ModelVersions } from '../registry/model-versions.js';
import { RegisteredModels } from '../registry/registered-models.js';
import { Registration } from '../registry/registration.js';
import { RegistrySearch } from '../registry/registry-search.js';
import { toModelVersion } from '../registry/registry-view.js';

@Implements(RegistryService)
export class RegistryController implements Handlers<typeof RegistryService> {
  constructor(
    private readonly models: RegisteredModels,
    private readonly versions: ModelVersions,
    private readonly registration: Registration,
    private readonly search: RegistrySearch,
    private readonly files: ModelFiles,
  ) {}

  async createModel(request: CreateModelRequest, call: Call): Reply<typeof CreateModelResponseSchema> {
    return { model: await this.models.create(request, call.bucket) };
  }

  async getModel({ name }: GetModelRequest, call: Call): Reply<typeof GetModelResponseSchema> {
    return { model: await this.models.get(name, call.bucket) };
  }

  searchModels({ search }: SearchModelsRequest, call: Call): Reply<typeof SearchModelsResponseSchema> {
    return this.search.models(search, call.bucket);
  }

  async updateModel(request: UpdateModelRequest, call: Call): Reply<typeof UpdateModelResponseSchema> {
    return { model: await this.models.update(request, call) };
  }

  async dropModel({ name }: DropModelRequest, call: Call): Reply<typeof DropModelResponseSchema> {
    await this.models.drop(name, call.bucket);
    return {};
  }

  async createModelVersion(
    request: CreateModelVersionRequest,
    call: Call,
  ): Reply<typeof CreateModelVersionResponseSchema> {
    return { version: await this.registration.register(request, call) };
  }

  async getModelVersion(
    request: GetModelVersionRequest,
    call: Call,
  ): Reply<typeof GetModelVersionResponseSchema> {
    return { version: toModelVersion(await this.versions.find(request, call)) };
  }

  async getLatestVersions(
    request: GetLatestVersionsRequest,
    call: Call,
  ): Reply<typeof GetLatestVersionsResponseSchema> {
    return { versions: await this.versions.latest(request, call) };
  }

  searchModelVersions(
    { search }: SearchModelVersionsRequest,
    call: Call,
  ): Reply<typeof SearchModelVersionsResponseSchema> {
    return this.search.modelVersions(search, call.bucket);
  }

  async updateModelVersion(
    request: UpdateModelVersionRequest,
    call: Call,
  ): Reply<typeof UpdateModelVersionResponseSchema> {
    return { version: await this.versions.update(request, call) };
  }

  async dropModelVersion(
    { name, number }: DropModelVersionRequest,
    call: Call,
  ): Reply<typeof DropModelVersionResponseSchema> {
    await this.versions.drop(name, number, call);
    return {};
  }

  async setAlias(request: SetAliasRequest, call: Call): Reply<typeof SetAliasResponseSchema> {
    await this.versions.setAlias(request, call);
    return {};
  }

  async listModelFiles(
    request: ListModelFilesRequest,
    call: Call,
  ): Reply<typeof ListModelFilesResponseSchema> {
    return { entries: await this.files.list(request, call) };
  }

  locateModelFile(request: LocateModelFileRequest, call: Call): Reply<typeof LocateModelFileResponseSchema> {
    return this.files.locate(request, call);
  }
}
