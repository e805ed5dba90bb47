import { timestampDate } from '@bufbuild/protobuf/wkt';
import {
  type GetQuotaResponseSchema,
  InvalidArgumentError,
  type MeasureStorageRequest,
  type MeasureStorageResponseSchema,
  QuotaService,
  type SetQuotaRequest,
  type SetQuotaResponseSchema,
  type SignProbeResponseSchema,
  StorageService,
} from '@ohmline/contracts';
import {
  type Call,
  checkAdminOfAll,
  type Handlers,
  Implements,
  present,
  type Reply,
} from '@ohmline/service-kit';
import { Quotas } from '../blobs/quotas.js';
import { StoreChecks } from '../blobs/store-checks.js';

@Implements(QuotaService)
export class QuotaController implements Handlers<typeof QuotaService> {
  constructor(private readonly quotas: Quotas) {}

  async getQuota(_request: unknown, { bucket }: Call): Reply<typeof GetQuotaResponseSchema> {
    const { maxBytes, storedBytes } = await this.quotas.describe(bucket);
    return { quota: { maxBytes: BigInt(maxBytes), storedBytes: BigInt(storedBytes) } };
  }

  async setQuota({ maxBytes }: SetQuotaRequest, call: Call): Reply<typeof SetQuotaResponseSchema> {
    checkAdminOfAll(call.principal, "A quota limits a bucket's own admin too");
    if (maxBytes > Number.MAX_SAFE_INTEGER)
      throw new InvalidArgumentError('A quota may have 9 PB. Use 0 for no limit.');
    await this.quotas.setLimit(call.bucket, Number(maxBytes));
    return { quota: (await this.getQuota({}, call)).quota };
  }
}

@Implements(StorageService)
export class StorageController implements Handlers<typeof StorageService> {
  constructor(
    private readonly quotas: Quotas,
    private readonly checks: StoreChecks,
  ) {}

  async measureStorage(
    { usage }: MeasureStorageRequest,
    call: Call,
  ): Reply<typeof MeasureStorageResponseSchema> {
    const { start, end, allBuckets } = present(usage);
    const rows = await this.quotas.report(
      timestampDate(present(start)),
      timestampDate(present(end)),
      allBuckets ? undefined : call.bucket,
    );
    return {
      buckets: rows.map(({ bucket, mean, peak }) => ({
        bucket,
        meanBytes: BigInt(mean),
        peakBytes: BigInt(peak),
      })),
    };
  }

  async signProbe(): Reply<typeof SignProbeResponseSchema> {
    return { url: await this.checks.probeUrl() };
  }
}
