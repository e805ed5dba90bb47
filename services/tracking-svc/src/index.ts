import type { ServiceDefinition } from '@ohmline/service-kit';
import { trackingSettings } from './settings.js';
import { TrackingModule } from './tracking.module.js';

export const trackingService: ServiceDefinition = {
  name: 'tracking-svc',
  settings: trackingSettings,
  module: TrackingModule,
  format: 2,
};
