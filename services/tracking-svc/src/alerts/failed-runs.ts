import { timestampDate } from '@bufbuild/protobuf/wkt';
import { Inject, Injectable } from '@nestjs/common';
import type { ReportFailedRunRequest } from '@ohmline/contracts';
import { present, SETTINGS } from '@ohmline/service-kit';
import { Collections } from '../collections.js';
import type { TrackingSettings } from '../settings.js';
import { Webhooks } from './webhooks.js';

const MAX_MESSAGE_CHARACTERS = 2000;

/** Tells a bucket's webhook of the failed runs of its schedules and triggers. docs/triggers.md describes the message. */
@Injectable()
export class FailedRuns {
  constructor(
    @Inject(SETTINGS) private readonly settings: TrackingSettings,
    private readonly db: Collections,
    private readonly webhooks: Webhooks,
  ) {}

  async setWebhook(bucket: string, url: string): Promise<void> {
    if (url) this.webhooks.check(url);
    await (url
      ? this.db.webhooks.updateOne({ _id: bucket }, { $set: { url } }, { upsert: true })
      : this.db.webhooks.deleteOne({ _id: bucket }));
  }

  async webhookOf(bucket: string): Promise<string | undefined> {
    return (await this.db.webhooks.findOne({ _id: bucket }))?.url;
  }

  async report(
    { id, object, taskId, cause, failure }: ReportFailedRunRequest,
    bucket: string,
  ): Promise<void> {
    const webhook = await this.webhookOf(bucket);
    if (!webhook) return;
    const { type, message: whole, stepId, stepSummary } = present(failure);
    const message = whole.slice(0, MAX_MESSAGE_CHARACTERS).toWellFormed();
    const { scheduledTime, trigger } = cause ?? {};
    const page = taskId ? `task?${String(new URLSearchParams({ id: stepId || taskId }))}` : 'tasks';
    const url = `${this.settings.consoleUrl.replace(/\/$/, '')}/b/${bucket}/${page}`;
    const body = {
      id,
      type: 'run-failed',
      bucket,
      object,
      taskId: taskId || undefined,
      scheduledTime: scheduledTime && timestampDate(scheduledTime),
      trigger: trigger && { on: trigger.on, version: trigger.version },
      step: taskId ? { taskId: stepId || taskId, summary: stepSummary || `run ${object}` } : undefined,
      error: { type, message },
      url,
      time: new Date(),
      text: `${asChatText(`${object} failed with ${type}: ${message}`)}\n${url}`,
    };
    await this.webhooks.enqueue(id, [webhook], JSON.stringify(body));
  }
}

/** Chat services show the field `text`, and would take `<!channel>` in an error's message for markup. */
function asChatText(text: string): string {
  return text.replaceAll('&', '&amp;').replaceAll('<', '&lt;').replaceAll('>', '&gt;');
}
