import { databaseSettings, serviceSettings, setting } from '@ohmline/service-kit';
import type { z } from 'zod';

export const trackingSettings = serviceSettings.extend({
  ...databaseSettings.shape,
  /** The only places that alerts may go to: `host`, or `host:port` for a port other than the scheme's. */
  webhookHosts: setting.list().default([]),
});

export type TrackingSettings = z.infer<typeof trackingSettings>;
