import { timestampDate, timestampFromDate } from '@bufbuild/protobuf/wkt';
import { encodeFields, packValue, pagesOf, type Schedule, ScheduleService } from '@ohmline/contracts';
import type { JobSchedule, ScheduleFields } from '@ohmline/schedule';
import { required } from '../connection.js';
import type { TaskOptions } from '../runtime/runtime.js';
import { Store } from '../store/store.js';

/** Words, cron or fields. */
export type RunAt = string | ScheduleFields | JobSchedule;

export interface ScheduleOptions extends Omit<TaskOptions, 'idempotencyKey'> {
  /** The default is UTC. */
  timeZone?: string;
  label?: string;
  args?: readonly unknown[];
  kwargs?: Record<string, unknown>;
  /** The first run is due after this time. The default is now. */
  lastRun?: Date;
}

export interface ScheduleInfo {
  cron: string;
  text: string;
  timeZone: string;
  label: string;
  next: Date;
}

export interface TriggerInfo {
  due: Date;
  /** STARTED, and for a notebook then OK or ERROR; or SKIPPED. */
  status: string;
  taskId: string;
  message: string;
}

/** A store whose objects can be run on a schedule. */
export class ScheduledStore extends Store {
  /** Takes the place of any that the object has. Without `runAt`, a notebook's first cell says when. */
  async schedule(
    name: string,
    runAt: RunAt = '',
    { timeZone, label, args = [], kwargs = {}, lastRun, ...options }: ScheduleOptions = {},
  ): Promise<ScheduleInfo> {
    const spec =
      typeof runAt === 'string'
        ? { text: runAt, timeZone }
        : 'cron' in runAt
          ? { text: runAt.cron, timeZone: timeZone ?? runAt.timeZone }
          : {
              fields: Object.fromEntries(Object.entries(runAt).map(([key, value]) => [key, String(value)])),
              timeZone,
            };
    const { schedule } = await this.connection.call(ScheduleService.method.setSchedule, {
      prefix: this.prefix,
      name,
      spec,
      label,
      options,
      args: args.map(packValue),
      kwargs: encodeFields(kwargs),
      lastRun: lastRun && timestampFromDate(lastRun),
    });
    return toInfo(required(schedule));
  }

  async getSchedule(name: string): Promise<ScheduleInfo | null> {
    const { schedule } = await this.connection.call(ScheduleService.method.getSchedule, {
      prefix: this.prefix,
      name,
    });
    return schedule ? toInfo(schedule) : null;
  }

  async dropSchedule(name: string): Promise<void> {
    await this.connection.call(ScheduleService.method.dropSchedule, { prefix: this.prefix, name });
  }

  /** The times that have come, newest first. */
  async *triggers(name: string): AsyncGenerator<TriggerInfo> {
    const pages = pagesOf((pageToken) =>
      this.connection.call(ScheduleService.method.listTriggers, {
        prefix: this.prefix,
        name,
        pageToken,
      }),
    );
    for await (const page of pages) {
      yield* page.triggers.map(({ due, status, taskId, message }) => ({
        due: timestampDate(required(due)),
        status,
        taskId,
        message,
      }));
    }
  }
}

function toInfo({ cron, text, timeZone, label, times: [next] }: Schedule): ScheduleInfo {
  return { cron, text, timeZone, label, next: timestampDate(required(next)) };
}
