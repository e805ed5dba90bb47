import {
  type DropEventTriggerRequest,
  type DropEventTriggerResponseSchema,
  type ListEventTriggersRequest,
  type ListEventTriggersResponseSchema,
  type PauseEventTriggerRequest,
  type PauseEventTriggerResponseSchema,
  type SetEventTriggerRequest,
  type SetEventTriggerResponseSchema,
  TriggerService,
} from '@ohmline/contracts';
import { type Call, type Handlers, Implements, type Reply } from '@ohmline/service-kit';
import { Triggers } from './triggers.service.js';

@Implements(TriggerService)
export class TriggerController implements Handlers<typeof TriggerService> {
  constructor(private readonly triggers: Triggers) {}

  async setEventTrigger(
    request: SetEventTriggerRequest,
    call: Call,
  ): Reply<typeof SetEventTriggerResponseSchema> {
    return { trigger: await this.triggers.set(request, call.bucket) };
  }

  async listEventTriggers(
    request: ListEventTriggersRequest,
    call: Call,
  ): Reply<typeof ListEventTriggersResponseSchema> {
    return { triggers: await this.triggers.list(request, call.bucket) };
  }

  async pauseEventTrigger(
    request: PauseEventTriggerRequest,
    call: Call,
  ): Reply<typeof PauseEventTriggerResponseSchema> {
    await this.triggers.pause(request, call.bucket, !request.resume);
    return {};
  }

  async dropEventTrigger(
    request: DropEventTriggerRequest,
    call: Call,
  ): Reply<typeof DropEventTriggerResponseSchema> {
    await this.triggers.drop(request, call.bucket);
    return {};
  }
}
