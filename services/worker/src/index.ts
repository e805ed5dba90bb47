import type { ServiceDefinition } from '@ohmline/service-kit';
import { workerSettings } from './settings.js';
import { WorkerModule } from './worker.module.js';

export { installLocally, runLocally } from './local-run.js';

export const workerService: ServiceDefinition = {
  name: 'worker',
  settings: workerSettings,
  module: WorkerModule,
};
