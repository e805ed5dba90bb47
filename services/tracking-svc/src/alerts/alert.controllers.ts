import {
  FailedRunService,
  type GetWebhookResponseSchema,
  type ReportFailedRunRequest,
  type ReportFailedRunResponseSchema,
  type ReportRolloutRequest,
  type ReportRolloutResponseSchema,
  RolloutAlertService,
  type SetWebhookRequest,
  type SetWebhookResponseSchema,
  WebhookService,
} from '@ohmline/contracts';
import { type Call, type Handlers, Implements, type Reply } from '@ohmline/service-kit';
import { BucketAlerts } from './bucket-alerts.js';

@Implements(WebhookService)
export class WebhookController implements Handlers<typeof WebhookService> {
  constructor(private readonly alerts: BucketAlerts) {}

  async setWebhook({ url }: SetWebhookRequest, { bucket }: Call): Reply<typeof SetWebhookResponseSchema> {
    await this.alerts.setWebhook(bucket, url);
    return {};
  }

  async getWebhook(_request: unknown, { bucket }: Call): Reply<typeof GetWebhookResponseSchema> {
    return { url: await this.alerts.webhookOf(bucket) };
  }
}

@Implements(FailedRunService)
export class FailedRunController implements Handlers<typeof FailedRunService> {
  constructor(private readonly alerts: BucketAlerts) {}

  async reportFailedRun(
    request: ReportFailedRunRequest,
    { bucket }: Call,
  ): Reply<typeof ReportFailedRunResponseSchema> {
    await this.alerts.reportFailedRun(request, bucket);
    return {};
  }
}

@Implements(RolloutAlertService)
export class RolloutAlertController implements Handlers<typeof RolloutAlertService> {
  constructor(private readonly alerts: BucketAlerts) {}

  async reportRollout(
    request: ReportRolloutRequest,
    { bucket }: Call,
  ): Reply<typeof ReportRolloutResponseSchema> {
    await this.alerts.reportRollout(request, bucket);
    return {};
  }
}
