import { Injectable, type OnModuleInit } from '@nestjs/common';
import { Database, ensureIndexes } from '@ohmline/service-kit';
import type { Collection } from 'mongodb';
import type { Period } from './hours.js';

const KEEP_SECONDS = 800 * 86_400;
/** A change leaves the outbox moments after it has been counted, and cannot come again after that. */
const RECEIPT_SECONDS = 86_400;

export interface Use {
  bucket: string;
  label: string;
  seconds: number;
  gpuSeconds: number;
}

export type HourlyUse = Use & { hour: Date };

@Injectable()
export class UsageRepository implements OnModuleInit {
  private readonly hours: Collection<HourlyUse & { _id: string }>;
  private readonly receipts: Collection<{ _id: string; time: Date }>;

  constructor(private readonly database: Database) {
    this.hours = database.collection('runtime.usage');
    this.receipts = database.collection('runtime.usage-receipts');
  }

  async onModuleInit(): Promise<void> {
    await ensureIndexes(this.hours, [{ key: { hour: 1 }, expireAfterSeconds: KEEP_SECONDS }]);
    await ensureIndexes(this.receipts, [{ key: { time: 1 }, expireAfterSeconds: RECEIPT_SECONDS }]);
  }

  /** @param attempts By an id for each. One that has been added before is passed over. */
  add(attempts: ReadonlyMap<string, HourlyUse[]>): Promise<void> {
    return this.database.transaction(async (session) => {
      const counted = new Set(
        await this.receipts.distinct('_id', { _id: { $in: [...attempts.keys()] } }, { session }),
      );
      const fresh = [...attempts].filter(([id]) => !counted.has(id));
      const sums = new Map<string, HourlyUse>();
      for (const use of fresh.flatMap(([, uses]) => uses)) {
        const key = `${use.hour.toISOString()} ${use.bucket} ${use.label}`;
        const { seconds = 0, gpuSeconds = 0 } = sums.get(key) ?? {};
        sums.set(key, { ...use, seconds: seconds + use.seconds, gpuSeconds: gpuSeconds + use.gpuSeconds });
      }
      if (sums.size === 0) return;
      await this.receipts.insertMany(
        fresh.map(([_id]) => ({ _id, time: new Date() })),
        { session },
      );
      const additions = [...sums].map(([_id, { seconds, gpuSeconds, ...place }]) => ({
        updateOne: {
          filter: { _id },
          update: { $inc: { seconds, gpuSeconds }, $setOnInsert: place },
          upsert: true,
        },
      }));
      await this.hours.bulkWrite(additions, { session });
    });
  }

  /** For each bucket and label. @param bucket Undefined for all. */
  total({ start, end }: Period, bucket: string | undefined): Promise<Use[]> {
    const sums = { seconds: { $sum: '$seconds' }, gpuSeconds: { $sum: '$gpuSeconds' } };
    return this.hours
      .aggregate<Use>([
        { $match: { hour: { $gte: start, $lt: end }, bucket } },
        { $group: { _id: { bucket: '$bucket', label: '$label' }, ...sums } },
        { $set: { bucket: '$_id.bucket', label: '$_id.label' } },
        { $sort: { label: 1 } },
      ])
      .toArray();
  }
}
