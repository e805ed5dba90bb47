import type { ServiceDefinition } from '@ohmline/service-kit';
import { RuntimeModule } from './runtime.module.js';
import { runtimeSettings } from './settings.js';

export const runtimeService: ServiceDefinition = {
  name: 'runtime-svc',
  settings: runtimeSettings,
  module: RuntimeModule,
};
