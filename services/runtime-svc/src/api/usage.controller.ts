import { timestampDate, timestampFromDate } from '@bufbuild/protobuf/wkt';
import { type GetUsageRequest, type GetUsageResponseSchema, UsageService } from '@ohmline/contracts';
import { type Call, checkAdminOfAll, type Handlers, Implements, type Reply } from '@ohmline/service-kit';
import { wholeHours } from '../usage/hours.js';
import { Usage } from '../usage/usage.js';

@Implements(UsageService)
export class UsageController implements Handlers<typeof UsageService> {
  constructor(private readonly usage: Usage) {}

  async getUsage(
    { start, end, allBuckets }: GetUsageRequest,
    { bucket, principal }: Call,
  ): Reply<typeof GetUsageResponseSchema> {
    if (allBuckets) checkAdminOfAll(principal, "The report shows every bucket's use");
    const period = wholeHours(start && timestampDate(start), end && timestampDate(end));
    return {
      start: timestampFromDate(period.start),
      end: timestampFromDate(period.end),
      buckets: await this.usage.report(period, bucket, allBuckets),
    };
  }
}
