import {
  JobService,
  type ListMappedRequest,
  type ListMappedResponseSchema,
  type ListRunsRequest,
  type ListRunsResponseSchema,
  type MapRequest,
  type MapResponseSchema,
  type RecordRunRequest,
  type RecordRunResponseSchema,
  type RestartRequest,
  type RestartResponseSchema,
} from '@ohmline/contracts';
import { type Call, type Handlers, Implements, type Reply } from '@ohmline/service-kit';
import { History } from './history/history.service.js';
import { Maps } from './maps/maps.service.js';

@Implements(JobService)
export class JobController implements Handlers<typeof JobService> {
  constructor(
    private readonly history: History,
    private readonly maps: Maps,
  ) {}

  async recordRun(request: RecordRunRequest, call: Call): Reply<typeof RecordRunResponseSchema> {
    await this.history.record(request, call.bucket);
    return {};
  }

  listRuns(request: ListRunsRequest, call: Call): Reply<typeof ListRunsResponseSchema> {
    return this.history.runs(request, call.bucket);
  }

  map(request: MapRequest, call: Call): Reply<typeof MapResponseSchema> {
    return this.maps.map(request, call.bucket);
  }

  async restart(request: RestartRequest, call: Call): Reply<typeof RestartResponseSchema> {
    return { tasks: await this.maps.restart(request, call.bucket) };
  }

  async listMapped(request: ListMappedRequest, call: Call): Reply<typeof ListMappedResponseSchema> {
    return { tasks: await this.maps.list(request, call.bucket) };
  }
}
