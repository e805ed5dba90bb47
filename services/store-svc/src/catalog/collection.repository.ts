import { Injectable } from '@nestjs/common';
import { Database } from '@ohmline/service-kit';
import { type Collection, ObjectId } from 'mongodb';
import { VersionRepository } from './version.repository.js';

/** Each is followed by an ObjectId, which tells the collection's age. */
const ROWS_PREFIX = 'store.rows.';
const PLUGIN_PREFIX = 'store.data.';

export function rowCollectionOf(generation: ObjectId): string {
  return ROWS_PREFIX + generation.toHexString();
}

export function pluginCollectionOf(key: string): string {
  return PLUGIN_PREFIX + key;
}

/** The collections that belong to versions: the rows of a table with indexes, and what a plug-in keeps. */
@Injectable()
export class CollectionRepository {
  constructor(
    private readonly database: Database,
    private readonly versions: VersionRepository,
  ) {}

  open(name: string): Collection {
    return this.database.collection(name);
  }

  async drop(name: string): Promise<void> {
    await this.open(name).drop();
  }

  /** Drops those that an interrupted put made before `time`. @returns How many there were. */
  async dropUnused(time: Date): Promise<number> {
    let count = 0;
    for (const { name } of await this.database.db.listCollections({}, { nameOnly: true }).toArray()) {
      const prefix = [PLUGIN_PREFIX, ROWS_PREFIX].find((each) => name.startsWith(each));
      const id = prefix && new ObjectId(name.slice(prefix.length));
      if (!id || id.getTimestamp() >= time) continue;
      const isUsed =
        prefix === ROWS_PREFIX ? this.versions.usesGeneration(id) : this.versions.usesCollection(name);
      if (await isUsed) continue;
      await this.drop(name);
      count += 1;
    }
    return count;
  }
}
