import { Injectable } from '@nestjs/common';
import { InvalidArgumentError, type LogRequest, quote, show } from '@ohmline/contracts';
import { despiteDuplicates } from '@ohmline/service-kit';
import { randomUUID } from 'node:crypto';
import { Collections, type Entry, type RunRecord } from '../collections.js';
import { toEntry } from './entries.js';
import { latestId, LatestValues } from './latest-values.js';

const MAX_ID_CHARACTERS = 200;

@Injectable()
export class RecordWriter {
  constructor(
    private readonly db: Collections,
    private readonly latest: LatestValues,
  ) {}

  /** An entry's id follows from its request, so one that is repeated after a failure adds only what is missing. */
  async write(
    run: RunRecord,
    request: Pick<LogRequest, 'records' | 'requestId' | 'node'> & { keepParams?: boolean },
    userid: string,
  ): Promise<void> {
    const requestId = request.requestId.slice(0, MAX_ID_CHARACTERS) || randomUUID();
    const node = request.node.slice(0, MAX_ID_CHARACTERS);
    // Without a time of its own, a repeated record would get another id.
    if (request.requestId && request.records.some(({ dt }) => !dt))
      throw new InvalidArgumentError('With a request id, each record needs its time. Set dt.');
    const given = request.records.map((record, position) =>
      toEntry(record, run, `${requestId}/${position.toString(36).padStart(4, '0')}`, { node, userid }),
    );
    const entries = request.keepParams ? await this.withoutKnownParams(given, run) : given;
    if (entries.length === 0) return;
    await despiteDuplicates(this.db.entries.insertMany(entries, { ordered: false }));
    await this.latest.update(entries, run);
  }

  private async withoutKnownParams(entries: Entry[], { _id: runId }: RunRecord): Promise<Entry[]> {
    const ids = entries.filter(({ event }) => event === 'param').map((entry) => latestId(runId, entry));
    const stored = ids.length > 0 ? await this.db.latest.find({ _id: { $in: ids } }).toArray() : [];
    const known = new Map(stored.map(({ key, value }) => [key, value]));
    return entries.filter(({ event, key, value }) => {
      const earlier = event === 'param' ? known.get(key) : undefined;
      if (event === 'param') known.set(key, value);
      if (earlier === undefined || earlier === value) return earlier === undefined;
      throw new InvalidArgumentError(
        `Changing param values is not allowed: ${quote(key)} is already ${show(JSON.parse(earlier))}. Start a new run.`,
      );
    });
  }
}
