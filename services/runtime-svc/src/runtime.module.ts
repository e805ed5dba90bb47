import { Module } from '@nestjs/common';
import { DatabaseModule, OperationsModule, Peers } from '@ohmline/service-kit';
import { Assignments } from './attempts/assignments.js';
import { Attempts } from './attempts/attempts.service.js';
import { Leases } from './attempts/leases.js';
import { ResultCache } from './attempts/result-cache.js';
import { TaskTokenController } from './attempts/task-token.controller.js';
import { Broker } from './broker/broker.js';
import { TaskEvents } from './broker/task-events.js';
import { TaskQueue } from './broker/task-queue.js';
import { Consequences } from './consequences/consequences.js';
import { Pipelines } from './consequences/pipelines.js';
import { TaskLogs } from './logs/task-logs.js';
import { DeploymentScaler } from './pools/deployment-scaler.js';
import { JobStarter } from './pools/job-starter.js';
import { PoolCatalog } from './pools/pool-catalog.js';
import { PoolController } from './pools/pool.controller.js';
import { PoolRepository } from './pools/pool.repository.js';
import { Steward } from './pools/steward.js';
import { StoredConsumers } from './streams/stored-consumers.js';
import { SubscriptionController } from './streams/subscription.controller.js';
import { Subscriptions } from './streams/subscriptions.js';
import { RuntimeController } from './tasks/runtime.controller.js';
import { Sweeper } from './tasks/sweeper.js';
import { TaskRepository } from './tasks/task.repository.js';
import { TaskReader } from './tasks/task-reader.js';
import { Tasks } from './tasks/tasks.service.js';
import { Capacity } from './workers/capacity.js';
import { RuntimeMetrics } from './workers/runtime-metrics.js';
import { WorkerController } from './workers/worker.controller.js';
import { WorkerRepository } from './workers/worker.repository.js';
import { Workers } from './workers/workers.service.js';

@Module({
  imports: [DatabaseModule, OperationsModule],
  controllers: [
    RuntimeController,
    SubscriptionController,
    WorkerController,
    TaskTokenController,
    PoolController,
  ],
  providers: [
    ...[Assignments, Peers, Attempts, Leases, ResultCache],
    ...[Broker, TaskEvents, TaskQueue],
    ...[Consequences, Pipelines, TaskLogs],
    ...[StoredConsumers, Subscriptions],
    ...[Sweeper, TaskReader, TaskRepository, Tasks],
    ...[Capacity, RuntimeMetrics, WorkerRepository, Workers],
    ...[DeploymentScaler, JobStarter, PoolCatalog, PoolRepository, Steward],
  ],
})
export class RuntimeModule {}
