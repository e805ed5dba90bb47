import {
  type SubscribeRequest,
  type SubscribeResponseSchema,
  SubscriptionService,
  type UnsubscribeRequest,
  type UnsubscribeResponseSchema,
} from '@ohmline/contracts';
import { type Call, type Handlers, Implements, type Reply } from '@ohmline/service-kit';
import { Subscriptions } from '../outbox/subscriptions.js';

@Implements(SubscriptionService)
export class SubscriptionController implements Handlers<typeof SubscriptionService> {
  constructor(private readonly subscriptions: Subscriptions) {}

  async subscribe(request: SubscribeRequest, call: Call): Reply<typeof SubscribeResponseSchema> {
    await this.subscriptions.subscribe(request, call.bucket);
    return {};
  }

  async unsubscribe(request: UnsubscribeRequest, call: Call): Reply<typeof UnsubscribeResponseSchema> {
    await this.subscriptions.unsubscribe(request, call.bucket);
    return {};
  }
}
