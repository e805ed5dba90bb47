import { Injectable, type OnModuleInit } from '@nestjs/common';
import { Database } from '@ohmline/service-kit';
import type { Collection } from 'mongodb';

const FORMAT = 1;

/** Its name and the rest are in the store. */
export interface ExperimentRecord {
  _id: string;
  bucket: string;
  lastRun: number;
}

export interface RunRecord {
  _id: string;
  bucket: string;
  experimentId: string;
  number: number;
  name: string;
  status: string;
  started: Date;
  ended?: Date;
  userid: string;
  deleted: boolean;
}

/** What was logged. Users' values and fields are JSON text. */
export interface Entry {
  /** Its experiment, run, time and request, so that entries lie in the order in which they are read. */
  _id: string;
  runId: string;
  run: number;
  event: string;
  key: string;
  value: string;
  /** The value, if it is a finite number. */
  number?: number;
  step?: number;
  dt: Date;
  extra?: string;
  node: string;
  userid: string;
}

export interface LatestRecord extends Entry {
  experimentId: string;
  /** Which of a key's entries is the latest. */
  rank: { step: number; entry: string };
}

export interface LoggedModelRecord {
  _id: string;
  bucket: string;
  experimentId: string;
  /** The contract's LoggedModel, as JSON text. */
  model: string;
}

export interface Delivery {
  _id: string;
  url: string;
  body: string;
  attempts: number;
  /** Unset once it is delivered or given up. */
  due?: Date;
  created: Date;
}

export interface BucketWebhook {
  /** The bucket. */
  _id: string;
  url: string;
}

const KEEP_DELIVERIES_SECONDS = 7 * 86_400;

@Injectable()
export class Collections implements OnModuleInit {
  readonly experiments: Collection<ExperimentRecord>;
  readonly runs: Collection<RunRecord>;
  readonly entries: Collection<Entry>;
  readonly latest: Collection<LatestRecord>;
  readonly models: Collection<LoggedModelRecord>;
  readonly deliveries: Collection<Delivery>;
  readonly webhooks: Collection<BucketWebhook>;

  constructor(private readonly database: Database) {
    this.experiments = database.collection('tracking.experiments');
    this.runs = database.collection('tracking.runs');
    this.entries = database.collection('tracking.entries');
    this.latest = database.collection('tracking.latest');
    this.models = database.collection('tracking.models');
    this.deliveries = database.collection('tracking.deliveries');
    this.webhooks = database.collection('tracking.webhooks');
  }

  async onModuleInit(): Promise<void> {
    await this.database.claimFormat('tracking', FORMAT);
    await Promise.all([
      this.runs.createIndexes([
        { key: { experimentId: 1, number: 1 }, unique: true },
        { key: { experimentId: 1, started: -1, number: -1 } },
      ]),
      // With the last two fields, a series is read from the index alone.
      this.entries.createIndex({ key: 1, _id: 1, event: 1, number: 1 }),
      this.latest.createIndexes([{ key: { runId: 1 } }, { key: { experimentId: 1, key: 1 } }]),
      this.models.createIndex({ experimentId: 1 }),
      this.deliveries.createIndexes([
        { key: { due: 1 }, sparse: true },
        { key: { created: 1 }, expireAfterSeconds: KEEP_DELIVERIES_SECONDS },
      ]),
    ]);
  }
}

/** What the ids of an experiment's entries begin with, or of one run's. */
export function entryPrefix(experimentId: string, run?: number): string {
  return `${experimentId}/${run === undefined ? '' : `${String(run).padStart(9, '0')}/`}`;
}

export function startingWith(prefix: string): { $gt: string; $lt: string } {
  return { $gt: prefix, $lt: `${prefix}~` };
}
