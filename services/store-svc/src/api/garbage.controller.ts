import {
  type CollectRequest,
  type CollectResponseSchema,
  GarbageService,
  type ListGarbageRequest,
  type ListGarbageResponseSchema,
} from '@ohmline/contracts';
import { type Call, type Handlers, Implements, type Reply } from '@ohmline/service-kit';
import { Collector } from '../garbage/collector.js';
import { GarbageLister } from '../garbage/garbage-lister.js';

@Implements(GarbageService)
export class GarbageController implements Handlers<typeof GarbageService> {
  constructor(
    private readonly collector: Collector,
    private readonly lister: GarbageLister,
  ) {}

  listGarbage(request: ListGarbageRequest, call: Call): Reply<typeof ListGarbageResponseSchema> {
    return this.lister.list(call.bucket, request);
  }

  collect(request: CollectRequest, call: Call): Reply<typeof CollectResponseSchema> {
    return this.collector.collect(call.bucket, request);
  }
}
