import { type CollectRequest, type CollectResponseSchema, GarbageService } from '@ohmline/contracts';
import { type Call, type Handlers, Implements, type Reply } from '@ohmline/service-kit';
import { Collector } from '../garbage/collector.js';

@Implements(GarbageService)
export class GarbageController implements Handlers<typeof GarbageService> {
  constructor(private readonly collector: Collector) {}

  collect(request: CollectRequest, call: Call): Reply<typeof CollectResponseSchema> {
    return this.collector.collect(call.bucket, request);
  }
}
