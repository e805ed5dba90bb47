import { Injectable, type OnModuleInit } from '@nestjs/common';
import { Database, ensureIndexes, despiteDuplicates } from '@ohmline/service-kit';
import type { Collection } from 'mongodb';

export interface Delivery {
  _id: string;
  url: string;
  body: string;
  attempts: number;
  /** Unset once it is delivered or given up. */
  due?: Date;
  created: Date;
}

const KEEP_DELIVERIES_SECONDS = 7 * 86_400;

/** Each bucket's webhook, and the alerts that are on their way to any webhook. */
@Injectable()
export class WebhookRepository implements OnModuleInit {
  private readonly byBucket: Collection<{ _id: string; url: string }>;
  private readonly deliveries: Collection<Delivery>;

  constructor(database: Database) {
    this.byBucket = database.collection('tracking.webhooks');
    this.deliveries = database.collection('tracking.deliveries');
  }

  async onModuleInit(): Promise<void> {
    await ensureIndexes(this.deliveries, [
      { key: { due: 1 }, sparse: true },
      { key: { created: 1 }, expireAfterSeconds: KEEP_DELIVERIES_SECONDS },
    ]);
  }

  /** An empty URL removes it. */
  async setUrl(bucket: string, url: string): Promise<void> {
    await (url
      ? this.byBucket.updateOne({ _id: bucket }, { $set: { url } }, { upsert: true })
      : this.byBucket.deleteOne({ _id: bucket }));
  }

  async urlOf(bucket: string): Promise<string | undefined> {
    return (await this.byBucket.findOne({ _id: bucket }))?.url;
  }

  /** One that is there already is left out. */
  async enqueue(deliveries: readonly Delivery[]): Promise<void> {
    if (deliveries.length > 0)
      await despiteDuplicates(this.deliveries.insertMany(deliveries, { ordered: false }));
  }

  /** Takes a due delivery, which is due again at `until` should this replica die. @returns It as it was before. */
  claim(until: Date): Promise<Delivery | null> {
    return this.deliveries.findOneAndUpdate(
      { due: { $lte: new Date() } },
      { $set: { due: until }, $inc: { attempts: 1 } },
    );
  }

  /** Without a time, it is never tried again. */
  async reschedule({ _id }: Delivery, due: Date | undefined): Promise<void> {
    await this.deliveries.updateOne({ _id }, due ? { $set: { due } } : { $unset: { due: '' } });
  }
}
