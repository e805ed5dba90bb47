import {
  type CancelRequest,
  type CancelResponseSchema,
  type GetTaskRequest,
  type GetTaskResponseSchema,
  type ListTasksRequest,
  type ListTasksResponseSchema,
  type ListWorkersResponseSchema,
  type ReadLogRequest,
  type ReadLogResponseSchema,
  type RerunRequest,
  type RerunResponseSchema,
  type RetryRequest,
  type RetryResponseSchema,
  RuntimeService,
  type SubmitRequest,
  type SubmitResponseSchema,
} from '@ohmline/contracts';
import { type Call, type Handlers, Implements, type Reply } from '@ohmline/service-kit';
import { ResultCache } from '../attempts/result-cache.js';
import { TaskLogs } from '../logs/task-logs.js';
import { Capacity } from '../workers/capacity.js';
import { TaskReader } from './task-reader.js';
import { Tasks } from './tasks.service.js';

@Implements(RuntimeService)
export class RuntimeController implements Handlers<typeof RuntimeService> {
  constructor(
    private readonly tasks: Tasks,
    private readonly reader: TaskReader,
    private readonly logs: TaskLogs,
    private readonly capacity: Capacity,
    private readonly cache: ResultCache,
  ) {}

  async submit(request: SubmitRequest, call: Call): Reply<typeof SubmitResponseSchema> {
    if (call.principal.taskId) await this.cache.exclude(call.principal.taskId);
    return { task: await this.reader.describe(await this.tasks.submit(request, call.bucket)) };
  }

  async getTask(request: GetTaskRequest, call: Call): Reply<typeof GetTaskResponseSchema> {
    return { task: await this.reader.get(request, call) };
  }

  listTasks(request: ListTasksRequest, call: Call): Reply<typeof ListTasksResponseSchema> {
    return this.reader.list(request, call.bucket);
  }

  async cancel({ id }: CancelRequest, call: Call): Reply<typeof CancelResponseSchema> {
    return { task: await this.reader.describe(await this.tasks.cancel(id, call.bucket)) };
  }

  async retry(request: RetryRequest, call: Call): Reply<typeof RetryResponseSchema> {
    return { task: await this.reader.describe(await this.tasks.retry(request, call.bucket)) };
  }

  async rerun(request: RerunRequest, call: Call): Reply<typeof RerunResponseSchema> {
    return { task: await this.reader.describe(await this.tasks.rerun(request, call.bucket)) };
  }

  readLog(request: ReadLogRequest, call: Call): Reply<typeof ReadLogResponseSchema> {
    return this.logs.read(request, call.bucket);
  }

  listWorkers(_request: unknown, call: Call): Reply<typeof ListWorkersResponseSchema> {
    return this.capacity.describe(call.bucket);
  }
}
