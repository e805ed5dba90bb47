import {
  FailedRunService,
  type GetWebhookResponseSchema,
  type ReportFailedRunRequest,
  type ReportFailedRunResponseSchema,
  type SetWebhookRequest,
  type SetWebhookResponseSchema,
  WebhookService,
} from '@ohmline/contracts';
import { type Call, type Handlers, Implements, type Reply } from '@ohmline/service-kit';
import { FailedRuns } from './failed-runs.js';

@Implements(WebhookService)
export class WebhookController implements Handlers<typeof WebhookService> {
  constructor(private readonly failedRuns: FailedRuns) {}

  async setWebhook({ url }: SetWebhookRequest, { bucket }: Call): Reply<typeof SetWebhookResponseSchema> {
    await this.failedRuns.setWebhook(bucket, url);
    return {};
  }

  async getWebhook(_request: unknown, { bucket }: Call): Reply<typeof GetWebhookResponseSchema> {
    return { url: await this.failedRuns.webhookOf(bucket) };
  }
}

@Implements(FailedRunService)
export class FailedRunController implements Handlers<typeof FailedRunService> {
  constructor(private readonly failedRuns: FailedRuns) {}

  async reportFailedRun(
    request: ReportFailedRunRequest,
    { bucket }: Call,
  ): Reply<typeof ReportFailedRunResponseSchema> {
    await this.failedRuns.report(request, bucket);
    return {};
  }
}
