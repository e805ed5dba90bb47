import { Inject, Injectable, type OnModuleInit } from '@nestjs/common';
import { OhmlineError, Permission, permissionOf } from '@ohmline/contracts';
import { type Collection, ObjectId } from 'mongodb';
import { Database, UNJOURNALLED } from '../database/database.js';
import { type ServiceSettings, SETTINGS } from '../settings.js';
import type { Call } from './call.js';
import type { Operation } from './operation.js';

const NAMING_FIELDS = [
  'name',
  'newName',
  'tag',
  'stream',
  'script',
  'monitor',
  'id',
  'runId',
  'experimentId',
  'role',
  'action',
  'dataset',
];
const MAX_SUBJECT_CHARACTERS = 1000;

export interface AuditRecord {
  _id: ObjectId;
  bucket: string;
  time: Date;
  expires: Date;
  principal: string;
  operation: string;
  subject: string;
  error?: string;
}

/** Every service notes here the changes that it is asked for. What services then ask of each other follows from those. */
@Injectable()
export class AuditLog implements OnModuleInit {
  private readonly records: Collection<AuditRecord>;

  constructor(
    @Inject(SETTINGS) private readonly settings: ServiceSettings,
    database: Database,
  ) {
    this.records = database.collection('audit.entries');
  }

  async onModuleInit(): Promise<void> {
    await this.records.createIndexes([
      { key: { bucket: 1, _id: -1 } },
      { key: { expires: 1 }, expireAfterSeconds: 0 },
    ]);
  }

  /** Newest first. */
  list(bucket: string, limit: number, before: string): Promise<AuditRecord[]> {
    return this.records
      .find(
        { bucket, ...(ObjectId.isValid(before) && { _id: { $lt: new ObjectId(before) } }) },
        { sort: { _id: -1 }, limit },
      )
      .toArray();
  }

  around({ method, handle }: Operation): Operation {
    const isChange =
      [Permission.WRITE, Permission.ADMIN].includes(permissionOf(method)) && !method.name.startsWith('List');
    const operation = `${method.parent.name}.${method.name}`;
    const note = (request: unknown, call: Call): Promise<(error: unknown) => never> =>
      this.note(operation, request, call);
    async function* many(request: unknown, call: Call): AsyncGenerator {
      const fail = await note(request, call);
      try {
        yield* handle(request, call) as AsyncIterable<unknown>;
      } catch (error) {
        fail(error);
      }
    }
    async function one(request: unknown, call: Call): Promise<unknown> {
      const fail = await note(request, call);
      return Promise.resolve()
        .then(() => handle(request, call))
        .catch(fail);
    }
    return { method, handle: !isChange ? handle : method.methodKind === 'server_streaming' ? many : one };
  }

  /** Before the change, and without a wait for the journal: the change's own wait covers what was written earlier. */
  private async note(
    operation: string,
    request: unknown,
    { bucket, principal }: Call,
  ): Promise<(error: unknown) => never> {
    const _id = new ObjectId();
    const time = new Date();
    const expires = new Date(time.getTime() + this.settings.auditDays * 86_400_000);
    const record = {
      _id,
      bucket,
      time,
      expires,
      operation,
      principal: principal.name,
      subject: subjectOf(request).slice(0, MAX_SUBJECT_CHARACTERS).toWellFormed(),
    };
    if (principal.role !== Permission.SERVICE) await this.records.insertOne(record, UNJOURNALLED);
    return (error) => {
      const code = error instanceof OhmlineError ? error.code : 'internal';
      this.records.updateOne({ _id }, { $set: { error: code } }).catch(() => undefined);
      throw error;
    };
  }
}

function subjectOf(request: unknown): string {
  const fields = Object(request) as Record<string, unknown> & {
    work?: { call: { case?: string; value?: object } };
  };
  if (fields.work) return `${fields.work.call.case} ${subjectOf(fields.work.call.value)}`.trim();
  const texts = NAMING_FIELDS.map((field) => fields[field]).filter(
    (value) => typeof value === 'string' && value !== '',
  );
  return (typeof fields.prefix === 'string' ? fields.prefix : '') + texts.join(' ');
}
