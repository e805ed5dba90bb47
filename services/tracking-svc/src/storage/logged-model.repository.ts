import { Injectable, type OnModuleInit } from '@nestjs/common';
import { Database, ensureIndexes } from '@ohmline/service-kit';
import type { Collection } from 'mongodb';

export interface LoggedModelRecord {
  _id: string;
  bucket: string;
  experimentId: string;
  /** The contract's LoggedModel, as JSON text. */
  model: string;
}

@Injectable()
export class LoggedModelRepository implements OnModuleInit {
  private readonly models: Collection<LoggedModelRecord>;

  constructor(database: Database) {
    this.models = database.collection('tracking.models');
  }

  async onModuleInit(): Promise<void> {
    await ensureIndexes(this.models, [{ key: { experimentId: 1 } }]);
  }

  find(id: string, bucket: string): Promise<LoggedModelRecord | null> {
    return this.models.findOne({ _id: id, bucket });
  }

  list(experimentIds: string[], bucket: string): Promise<LoggedModelRecord[]> {
    return this.models.find({ bucket, experimentId: { $in: experimentIds } }).toArray();
  }

  async insert(record: LoggedModelRecord): Promise<void> {
    await this.models.insertOne(record);
  }

  /** @returns False if the record has changed since it was read. */
  async replace(stored: LoggedModelRecord, model: string): Promise<boolean> {
    return (await this.models.updateOne(stored, { $set: { model } })).matchedCount > 0;
  }

  async removeAll(experimentId: string): Promise<void> {
    await this.models.deleteMany({ experimentId });
  }
}
