import {
  type BackfillRequest,
  type BackfillResponseSchema,
  type DropScheduleRequest,
  type DropScheduleResponseSchema,
  type GetNotebookConfigRequest,
  type GetNotebookConfigResponseSchema,
  type GetScheduleRequest,
  type GetScheduleResponseSchema,
  type ListSchedulesRequest,
  type ListSchedulesResponseSchema,
  type ListTriggersRequest,
  type ListTriggersResponseSchema,
  type ParseScheduleRequest,
  type ParseScheduleResponseSchema,
  ScheduleService,
  type SetScheduleRequest,
  type SetScheduleResponseSchema,
} from '@ohmline/contracts';
import { type Call, type Handlers, Implements, type Reply } from '@ohmline/service-kit';
import { History } from '../history/history.service.js';
import { Backfills } from './backfills.js';
import { Schedules } from './schedules.service.js';

@Implements(ScheduleService)
export class ScheduleController implements Handlers<typeof ScheduleService> {
  constructor(
    private readonly schedules: Schedules,
    private readonly backfills: Backfills,
    private readonly history: History,
  ) {}

  parseSchedule(request: ParseScheduleRequest): Awaited<Reply<typeof ParseScheduleResponseSchema>> {
    return { schedule: this.schedules.parse(request) };
  }

  async setSchedule(request: SetScheduleRequest, call: Call): Reply<typeof SetScheduleResponseSchema> {
    return { schedule: await this.schedules.set(request, call.bucket) };
  }

  async getSchedule(request: GetScheduleRequest, call: Call): Reply<typeof GetScheduleResponseSchema> {
    return { schedule: await this.schedules.get(request, call.bucket) };
  }

  async listSchedules(
    { limit }: ListSchedulesRequest,
    call: Call,
  ): Reply<typeof ListSchedulesResponseSchema> {
    return { scheduled: await this.schedules.list(limit, call.bucket) };
  }

  async dropSchedule(request: DropScheduleRequest, call: Call): Reply<typeof DropScheduleResponseSchema> {
    await this.schedules.drop(request, call.bucket);
    return {};
  }

  async backfill(request: BackfillRequest, call: Call): Reply<typeof BackfillResponseSchema> {
    return { task: await this.backfills.start(request, call.bucket) };
  }

  listTriggers(request: ListTriggersRequest, call: Call): Reply<typeof ListTriggersResponseSchema> {
    return this.history.triggers(request, call.bucket);
  }

  async getNotebookConfig(
    { name }: GetNotebookConfigRequest,
    call: Call,
  ): Reply<typeof GetNotebookConfigResponseSchema> {
    return { config: await this.schedules.config(name, call.bucket) };
  }
}
