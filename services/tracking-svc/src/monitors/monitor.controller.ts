import {
  MonitorService,
  type RaiseAlertRequest,
  type RaiseAlertResponseSchema,
  type SetMonitorRequest,
  type SetMonitorResponseSchema,
  type TrackRequest,
  type TrackResponseSchema,
} from '@ohmline/contracts';
import { type Call, type Handlers, Implements, type Reply } from '@ohmline/service-kit';
import { Monitors } from './monitors.service.js';

@Implements(MonitorService)
export class MonitorController implements Handlers<typeof MonitorService> {
  constructor(private readonly monitors: Monitors) {}

  async track(request: TrackRequest, call: Call): Reply<typeof TrackResponseSchema> {
    await this.monitors.track(request, call.bucket);
    return {};
  }

  setMonitor(request: SetMonitorRequest, call: Call): Reply<typeof SetMonitorResponseSchema> {
    return this.monitors.set(request, call);
  }

  async raiseAlert(request: RaiseAlertRequest, call: Call): Reply<typeof RaiseAlertResponseSchema> {
    await this.monitors.alert(request, call);
    return {};
  }
}
