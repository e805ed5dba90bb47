import { databaseSettings, serviceSettings, setting } from '@ohmline/service-kit';
import type { z } from 'zod';

export const trackingSettings = serviceSettings.extend({
  ...databaseSettings.shape,
  /** The only places that alerts may go to: `host`, or `host:port` for a port other than the scheme's. */
  webhookHosts: setting.list().default([]),
  /** Where people reach the console, for the links in alerts. The chart takes it from the Ingress. */
  consoleUrl: setting.httpUrl.default('http://127.0.0.1:7420'),
});

export type TrackingSettings = z.infer<typeof trackingSettings>;
