import {
  type AppendLogRequest,
  type AppendLogResponseSchema,
  type ClaimRequest,
  type ClaimResponseSchema,
  type FinishRequest,
  type FinishResponseSchema,
  type HeartbeatRequest,
  type HeartbeatResponseSchema,
  type LeaveRequest,
  type LeaveResponseSchema,
  WorkerService,
} from '@ohmline/contracts';
import { type Call, type Handlers, Implements, type Reply } from '@ohmline/service-kit';
import { Attempts } from '../attempts/attempts.service.js';
import { Leases } from '../attempts/leases.js';
import { TaskLogs } from '../logs/task-logs.js';
import { Workers } from './workers.service.js';

@Implements(WorkerService)
export class WorkerController implements Handlers<typeof WorkerService> {
  constructor(
    private readonly workers: Workers,
    private readonly attempts: Attempts,
    private readonly leases: Leases,
    private readonly logs: TaskLogs,
  ) {}

  async heartbeat(request: HeartbeatRequest, call: Call): Reply<typeof HeartbeatResponseSchema> {
    await this.attempts.checkReach(
      call.principal,
      request.running.map(({ taskId }) => taskId),
    );
    const [response] = await Promise.all([this.leases.renew(request), this.workers.announce(request, call)]);
    return response;
  }

  async appendLog(request: AppendLogRequest, call: Call): Reply<typeof AppendLogResponseSchema> {
    await this.attempts.checkReach(call.principal, [request.attempt?.taskId ?? ''], request.bucket);
    await this.logs.append(request);
    return {};
  }

  async claim(request: ClaimRequest, call: Call): Reply<typeof ClaimResponseSchema> {
    this.workers.checkMayClaim(request.worker, call);
    await this.attempts.checkReach(call.principal, request.taskIds);
    return this.attempts.claim(request);
  }

  async finish(request: FinishRequest, call: Call): Reply<typeof FinishResponseSchema> {
    await this.attempts.checkReach(
      call.principal,
      request.endings.map(({ attempt }) => attempt?.taskId ?? ''),
    );
    await this.attempts.finish(request.endings);
    return {};
  }

  async leave({ worker }: LeaveRequest, call: Call): Reply<typeof LeaveResponseSchema> {
    await this.workers.leave(worker, call);
    return {};
  }
}
