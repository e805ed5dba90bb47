import { Injectable } from '@nestjs/common';
import type { ClientSession, Collection } from 'mongodb';
import { Database } from './database.js';

export const BACKUP_RECORDS = 'backups.records';
export const RESTORE_MARK = 'backups.restoring';

export interface BackupRecord {
  /** The name of its file. */
  _id: string;
  started: Date;
  /** Until then, the object store keeps every blob that the backup may name. */
  keepUntil: Date;
  /** Each update of this is a point in the database's history, which the backup finds in its change stream. */
  marker?: string;
  /** Set once the whole file has been stored. */
  finished?: Date;
}

/** What the database says of its own backups, and of a restore that has not ended. */
@Injectable()
export class BackupRecords {
  private readonly records: Collection<BackupRecord>;
  private readonly restores: Collection<{ _id: string }>;

  constructor(database: Database) {
    this.records = database.collection(BACKUP_RECORDS);
    this.restores = database.collection(RESTORE_MARK);
  }

  async begin(record: BackupRecord): Promise<void> {
    await this.records.insertOne(record);
  }

  async update(_id: string, fields: Pick<BackupRecord, 'marker' | 'finished'>): Promise<void> {
    await this.records.updateOne({ _id }, { $set: fields });
  }

  /** When the newest backup that was finished began. */
  async lastStart(): Promise<Date | undefined> {
    return (await this.records.findOne({ finished: { $exists: true } }, { sort: { started: -1 } }))?.started;
  }

  /** When the last of the backups so far stops being kept. */
  async keptUntil(session?: ClientSession): Promise<Date | undefined> {
    return (await this.records.findOne({}, { sort: { keepUntil: -1 }, session }))?.keepUntil;
  }

  async isRestoring(): Promise<boolean> {
    return (await this.restores.findOne()) !== null;
  }

  async setRestoring(isRestoring: boolean): Promise<void> {
    await (isRestoring
      ? this.restores.replaceOne({ _id: 'restoring' }, {}, { upsert: true })
      : this.restores.deleteMany());
  }
}
