import { Inject, Injectable, type OnApplicationBootstrap } from '@nestjs/common';
import type { Binary } from 'mongodb';
import { Background } from '../lifecycle/background.js';
import { SERVICE_NAME } from '../lifecycle/service.js';
import { Log } from '../observability/log.js';
import { Database } from './database.js';

const INTERVAL_MS = 5000;

/** What `$currentOp` says of a session that has a transaction open, and no operation running. */
interface IdleSession {
  lsid: { id: Binary };
  transaction: { parameters: { txnNumber: number }; timeActiveMicros: number };
}

/**
 * A replica that dies inside a transaction leaves its locks behind, and MongoDB frees them only after a minute or
 * more. Every write to the same object would wait that long. So this aborts a transaction of the same service that has
 * done nothing for a whole interval. If its replica is alive after all, it runs the transaction again.
 */
@Injectable()
export class AbandonedTransactions implements OnApplicationBootstrap {
  private seenBefore = new Set<string>();

  constructor(
    @Inject(SERVICE_NAME) private readonly service: string,
    private readonly database: Database,
    private readonly background: Background,
    private readonly log: Log,
  ) {}

  onApplicationBootstrap(): void {
    this.background.repeat('aborting abandoned transactions', INTERVAL_MS, () => this.abortIdle());
  }

  /** A user needs no privilege to see and to end its own sessions. */
  private async abortIdle(): Promise<void> {
    const admin = this.database.db.client.db('admin');
    const idle = await admin
      .aggregate<IdleSession>([
        { $currentOp: { allUsers: false, idleSessions: true, localOps: true } },
        {
          $match: {
            type: 'idleSession',
            appName: new RegExp(`^${this.service}\\b`),
            transaction: { $exists: true },
          },
        },
      ])
      .toArray();
    const abandoned = idle.filter((session) => this.seenBefore.has(progressOf(session)));
    this.seenBefore = new Set(idle.map(progressOf));
    if (abandoned.length === 0) return;
    await admin.command({ killSessions: abandoned.map(({ lsid }) => ({ id: lsid.id })) });
    this.log.warn({ count: abandoned.length }, 'aborted abandoned transactions');
  }
}

/** It changes with each operation of the transaction. */
function progressOf({ lsid, transaction }: IdleSession): string {
  return `${lsid.id.toString('hex')} ${transaction.parameters.txnNumber} ${transaction.timeActiveMicros}`;
}
