import { databaseSettings, type ServiceDefinition, serviceSettings } from '@ohmline/service-kit';
import { JobsModule } from './jobs.module.js';

export const jobsService: ServiceDefinition = {
  name: 'jobs-svc',
  settings: serviceSettings.extend(databaseSettings.shape),
  module: JobsModule,
};
