import { Global, Module } from '@nestjs/common';
import { messageOf, PreconditionError } from '@ohmline/contracts';
import { Health } from '../lifecycle/health.js';
import { SERVICE_NAME } from '../lifecycle/service.js';
import { pause } from '../lifecycle/waiting.js';
import { Log } from '../observability/log.js';
import { type DatabaseSettings, SETTINGS } from '../settings.js';
import { Database } from './database.js';
import { isDatabaseOutage } from './outages.js';

async function openDatabase(
  name: string,
  settings: DatabaseSettings,
  health: Health,
  log: Log,
): Promise<Database> {
  const database = new Database(settings.mongoUrl, name);
  health.watch('mongodb', () => database.ping());
  const hello = await greet(database, log);
  if (hello.setName === undefined && hello.msg !== 'isdbgrid') {
    throw new PreconditionError(
      'MongoDB must be a replica set, for transactions. One member is enough: use --replSet.',
    );
  }
  return database;
}

async function greet(database: Database, log: Log): Promise<Record<string, unknown>> {
  for (;;) {
    try {
      await database.connect();
      return await database.db.command({ hello: 1 });
    } catch (cause) {
      if (!isDatabaseOutage(cause)) {
        throw new PreconditionError(`Cannot use MongoDB (${messageOf(cause)}). Correct OHMLINE_MONGO_URL.`, {
          cause,
        });
      }
      log.warn({ reason: messageOf(cause) }, 'waiting for MongoDB');
      await pause(500);
    }
  }
}

@Global()
@Module({
  providers: [{ provide: Database, useFactory: openDatabase, inject: [SERVICE_NAME, SETTINGS, Health, Log] }],
  exports: [Database],
})
export class DatabaseModule {}
