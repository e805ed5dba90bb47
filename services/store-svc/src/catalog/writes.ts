import { Injectable } from '@nestjs/common';
import { InvalidArgumentError, MODELS_CHANGED, SCRIPTS_CHANGED } from '@ohmline/contracts';
import { PREFIXES } from '@ohmline/metadata';
import { Bus, Database, isDuplicateKey, withDeadline } from '@ohmline/service-kit';
import { Mutex } from 'async-mutex';
import type { ClientSession } from 'mongodb';
import { createHash } from 'node:crypto';
import type { Address } from './object.repository.js';
import { ReceiptRepository } from './receipt.repository.js';

/** Other services remember what these stores' names stand for. */
const ANNOUNCED: Partial<Record<string, string>> = {
  [PREFIXES.models]: MODELS_CHANGED,
  [PREFIXES.scripts]: SCRIPTS_CHANGED,
};
const ANNOUNCEMENT_PATIENCE_MS = 1000;
const MAX_REQUEST_ID_LENGTH = 200;

export interface Write {
  operation: string;
  address: Address;
  /** Empty for a caller that will not retry. */
  requestId: string;
}

/** Applies each write as one transaction, and once: a repeated request gets the first one's result. */
@Injectable()
export class Writes {
  private readonly queues = new Map<string, Mutex>();

  constructor(
    private readonly database: Database,
    private readonly receipts: ReceiptRepository,
    private readonly bus: Bus,
  ) {}

  /** The result of this write, if it has been applied for good. */
  earlier<Result extends object>(write: Write): Promise<Result | undefined> {
    return this.database.readConfirmed((session) => this.resultOf<Result>(write, session));
  }

  /** @param work Its result is stored, so it should be small. */
  async apply<Result extends object>(
    write: Write,
    work: (session: ClientSession) => Promise<Result>,
  ): Promise<Result> {
    const transact = (): Promise<Result> =>
      this.database.transaction(async (session) => {
        const earlier = await this.resultOf<Result>(write, session);
        if (earlier) return earlier;
        const result = await work(session);
        if (write.requestId) await this.receipts.insert(new Map([[receiptId(write), result]]), session);
        return result;
      });
    // A duplicate key means that another replica got there first; a second look finds what it wrote.
    const result = await this.inTurn(write.address, () =>
      transact().catch((error: unknown) => {
        if (!isDuplicateKey(error)) throw error;
        return transact();
      }),
    );
    await this.announce(write.address);
    return result;
  }

  /** NATS has the announcement before the writer has its answer, so it arrives before that writer's next task. */
  async announce({ bucket, prefix }: Pick<Address, 'bucket' | 'prefix'>): Promise<void> {
    const { connection } = this.bus;
    const subject = ANNOUNCED[prefix];
    if (!subject || connection.isClosed()) return;
    connection.publish(subject, bucket);
    await withDeadline(
      connection.flush().catch(() => undefined),
      ANNOUNCEMENT_PATIENCE_MS,
    );
  }

  private async resultOf<Result>(write: Write, session?: ClientSession): Promise<Result | undefined> {
    if (!write.requestId) return undefined;
    const id = receiptId(write);
    return (await this.receipts.find([id], session)).get(id) as Result | undefined;
  }

  /** Transactions on one object would abort each other and back off. Queueing them is quicker. */
  private async inTurn<Result>(
    { bucket, prefix, name }: Address,
    work: () => Promise<Result>,
  ): Promise<Result> {
    const key = `${bucket}/${prefix}${name}`;
    const queue = this.queues.get(key) ?? new Mutex();
    this.queues.set(key, queue);
    try {
      return await queue.runExclusive(work);
    } finally {
      if (!queue.isLocked()) this.queues.delete(key);
    }
  }
}

export function checkRequestId(requestId: string): void {
  if (requestId.length > MAX_REQUEST_ID_LENGTH) {
    throw new InvalidArgumentError(
      `The request id is too long. Use at most ${MAX_REQUEST_ID_LENGTH} characters.`,
    );
  }
}

function receiptId({ operation, address: { bucket, prefix, name }, requestId }: Write): string {
  checkRequestId(requestId);
  return createHash('sha256')
    .update(JSON.stringify([operation, bucket, prefix, name, requestId]))
    .digest('base64');
}
