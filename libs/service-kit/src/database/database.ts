import type { OnApplicationShutdown } from '@nestjs/common';
import { PreconditionError } from '@ohmline/contracts';
import {
  type ClientSession,
  type Collection,
  type Db,
  type Document,
  type IndexDescription,
  MongoClient,
  ReadConcern,
} from 'mongodb';
import { withEncodedPassword } from '../passwords.js';

const DEFAULT_DATABASE = 'ohmline';
/** With MongoDB's default settings, the election of a new primary takes up to 12 s. */
const PRIMARY_PATIENCE_MS = 15_000;
/** Given to the database and to each transaction, because the client's own options yield to those in the URL. */
const DURABLE = {
  writeConcern: { w: 'majority', journal: true, wtimeoutMS: 20_000 },
  readPreference: 'primary',
} as const;

/** The options of a write that need not wait for the journal. Say why where it is used. */
export const UNJOURNALLED = { writeConcern: { w: 1, journal: false } };

/**
 * The options of a read that sees only what no failover can undo. Just after an election it may miss the
 * last acknowledged writes, so it suits work that a later round makes up for.
 */
export const MAJORITY_COMMITTED = { readConcern: { level: 'majority' } } as const;

/** By default MongoDB ends a build only when every voting member has done it, and so never while one is down. */
export async function ensureIndexes<Record extends Document>(
  collection: Collection<Record>,
  indexes: IndexDescription[],
): Promise<void> {
  // oxlint-disable-next-line ohmline/ensure-indexes
  await collection.createIndexes(indexes, { commitQuorum: 'majority' });
}

/**
 * A service's connection to MongoDB. Every write waits for the journal of a majority. Every read goes to the
 * primary and sees its newest data, so it misses no acknowledged write. The options in the URL change neither.
 */
export class Database implements OnApplicationShutdown {
  readonly db: Db;
  private readonly client: MongoClient;

  constructor(givenUrl: string, appName: string) {
    const url = withEncodedPassword(givenUrl);
    this.client = new MongoClient(url, {
      appName,
      serverSelectionTimeoutMS: PRIMARY_PATIENCE_MS,
      ignoreUndefined: true,
    });
    const urlNamesDatabase = /^[^/]+\/\/[^/]+\/[^?]/.test(url);
    this.db = this.client.db(urlNamesDatabase ? undefined : DEFAULT_DATABASE, {
      ...DURABLE,
      readConcern: new ReadConcern('local'),
    });
  }

  /** Call it again after a failure: the driver would not connect by itself a second time. */
  async connect(): Promise<void> {
    await this.client.connect();
  }

  collection<Record extends Document>(name: string): Collection<Record> {
    return this.db.collection<Record>(name);
  }

  /**
   * `work` reads one snapshot, and the commit waits until a majority has that snapshot, even if nothing was written.
   * `work` runs again after a conflict or a failover, so it must have no other effects.
   */
  transaction<Result>(work: (session: ClientSession) => Promise<Result>): Promise<Result> {
    return this.client.withSession((session) =>
      session.withTransaction(work, { ...DURABLE, readConcern: { level: 'snapshot' } }),
    );
  }

  /**
   * For an answer that a caller will rely on. The primary also shows writes that are still on their way to a
   * majority, and a failover would undo those. So a result that `needsConfirming` is read again in a transaction.
   */
  async readConfirmed<Result>(
    read: (session?: ClientSession) => Promise<Result>,
    needsConfirming: (result: Result) => boolean = Boolean,
  ): Promise<Result> {
    const result = await read();
    return needsConfirming(result) ? this.transaction(read) : result;
  }

  /** Records the version of a service's stored format, and refuses data that a later release wrote. */
  async claimFormat(owner: string, version: number): Promise<void> {
    const formats = this.collection<{ _id: string; version: number }>(`${owner}.format`);
    const found = await formats.findOneAndUpdate(
      { _id: owner },
      { $setOnInsert: { version } },
      { upsert: true },
    );
    if (found && found.version > version) {
      throw new PreconditionError(
        `The database holds ${owner} format ${found.version}, and this release reads up to ${version}. Upgrade Ohmline.`,
      );
    }
  }

  /** The names of the programs that are connected as this user, who needs no privilege to see them. */
  async connectedPrograms(): Promise<string[]> {
    const programs = this.client
      .db('admin')
      .aggregate<{ _id: string }>([
        { $currentOp: { allUsers: false, idleConnections: true, localOps: true } },
        { $match: { appName: { $exists: true }, connectionId: { $exists: true } } },
        { $group: { _id: '$appName' } },
      ]);
    return (await programs.toArray()).map(({ _id }) => _id);
  }

  async ping(): Promise<void> {
    await this.db.command({ ping: 1 });
  }

  async onApplicationShutdown(): Promise<void> {
    await this.client.close();
  }
}
