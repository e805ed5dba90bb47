import type { JsonObject } from '@bufbuild/protobuf';
import { Injectable } from '@nestjs/common';
import {
  InvalidArgumentError,
  NotFoundError,
  OhmlineError,
  type Principal,
  type PutRequest,
} from '@ohmline/contracts';
import { checkKind, checkName, checkPrefix, checkTag, isHandler, PREFIXES } from '@ohmline/metadata';
import { type Call, Log } from '@ohmline/service-kit';
import { type ClientSession, ObjectId } from 'mongodb';
import { randomBytes } from 'node:crypto';
import type { Draft, PutContent } from '../backends/backend.js';
import { BackendRegistry } from '../backends/backend-registry.js';
import { Blobs } from '../blobs/blobs.service.js';
import { LineageRepository, selectorOf } from '../lineage/lineage.repository.js';
import { Queries } from '../queries/queries.service.js';
import type { LayoutRequest } from '../rows/indexes.js';
import { RowStore } from '../rows/row-store.js';
import { Compactor } from '../tables/compactor.js';
import { Tables } from '../tables/tables.service.js';
import { type VersionRecord, VersionRepository } from '../versions/version.repository.js';
import { fieldsToText, mergeAttributes, parseFields } from './attributes.js';
import { type Found, storedName } from './catalog.service.js';
import { readContent } from './content.js';
import { toStoredVersion } from './metadata-view.js';
import { type Address, ObjectRepository } from './object.repository.js';
import { DatasetLinks, type LinkFields } from './dataset-links.js';
import { spareHandler } from './virtual-datasets.js';
import { type Write, Writes } from './writes.js';

export interface PutOptions extends LayoutRequest {
  requestId: string;
  kind: string;
  kindMeta?: JsonObject;
  attributes?: JsonObject;
  append?: boolean;
  tags: string[];
  /** Drops the object that has the name, in the same step. */
  drop?: boolean;
  linkFields?: LinkFields;
  /** For lineage. */
  principal?: Principal;
}

interface Prepared {
  backend: string;
  draft: Draft;
}

interface Receipt {
  objectId: ObjectId;
  number: number;
}

/** Writes data beside what is there, then makes it a version in one transaction. */
@Injectable()
export class PutService {
  constructor(
    private readonly objects: ObjectRepository,
    private readonly versions: VersionRepository,
    private readonly backends: BackendRegistry,
    private readonly tables: Tables,
    private readonly blobs: Blobs,
    private readonly writes: Writes,
    private readonly compactor: Compactor,
    private readonly queries: Queries,
    private readonly rows: RowStore,
    private readonly lineage: LineageRepository,
    private readonly links: DatasetLinks,
    private readonly log: Log,
  ) {}

  async put(request: PutRequest, call: Call): Promise<Found> {
    const given = { bucket: call.bucket, prefix: checkPrefix(request.prefix), name: checkName(request.name) };
    const address = { ...given, name: storedName(given, request.kind) };
    if (address.prefix === PREFIXES.datasets && request.append !== false && !isHandler(request.kind))
      spareHandler(await this.objects.find(address), 'replace');
    const linkFields = request.link && (await this.links.fieldsOf(request.link, call.bucket));
    return this.putContent(
      address,
      () => readContent(request, call, { tables: this.tables, blobs: this.blobs, queries: this.queries }),
      { ...request, linkFields },
      call,
    );
  }

  /** @param getContent Not called for a request that has been applied before. */
  putContent(
    address: Address,
    getContent: () => Promise<PutContent>,
    options: PutOptions,
    { signal, principal }: Call,
  ): Promise<Found> {
    const prepare = async (): Promise<Prepared> => {
      const content = await getContent();
      const { kind, append, layout, indexes } = options;
      if (content.type === 'sql' && address.prefix !== PREFIXES.datasets) {
        throw new InvalidArgumentError('A SQL connection is a dataset. Put it there.');
      }
      if (content.type !== 'table' && (layout || indexes?.length)) {
        throw new InvalidArgumentError('Only a table has a layout and indexes. Leave them out.');
      }
      const context = { ...address, kind, append, layout, indexes, signal };
      const backend = this.backends.forPut(content, context);
      return { backend: backend.kind, draft: await backend.put(content, context) };
    };
    return this.putDraft(address, prepare, { ...options, principal });
  }

  async putDraft(address: Address, prepare: () => Promise<Prepared>, options: PutOptions): Promise<Found> {
    options.tags.forEach(checkTag);
    checkKind(options.kind);
    const write: Write = { operation: 'put', address, requestId: options.requestId };
    const earlier = await this.writes.earlier<Receipt>(write);
    if (earlier) return this.load(earlier);

    const prepared = await prepare();
    const receipt = await this.writes
      .apply(write, (session) => this.commit(address, prepared, options, session))
      .catch(async (error: unknown) => {
        // After any other failure the commit may yet have happened.
        if (error instanceof OhmlineError) await prepared.draft.discard?.();
        throw error;
      });
    const found = await this.load(receipt);
    const { table } = found.version.data;
    if (table) this.compactor.notice(address.bucket, table);
    // The put has happened, whatever comes of this. The next query tries again.
    if (table?.indexes)
      await this.rows
        .sync(address.bucket, table)
        .catch((err: unknown) => this.log.warn({ err }, 'cannot index rows'));
    return found;
  }

  private async commit(
    address: Address,
    { backend, draft }: Prepared,
    options: PutOptions,
    session: ClientSession,
  ): Promise<Receipt> {
    const now = new Date();
    const existing = await this.objects.find(address, session);
    if (existing && options.drop) await this.objects.orphan(existing, session);
    const object = options.drop ? null : existing;
    const previous = object && (await this.versions.find(object._id, { number: object.head }, session));
    const objectId = object?._id ?? new ObjectId();
    const version: VersionRecord = {
      _id: new ObjectId(),
      objectId,
      number: (object?.head ?? 0) + 1,
      id: randomBytes(8).toString('hex'),
      kind: options.kind || backend,
      backend,
      kindMeta: fieldsToText({ ...options.kindMeta, ...draft.kindMeta, ...options.linkFields?.kindMeta }),
      data: await draft.commit({
        objectId,
        previous: previous ? toStoredVersion(previous) : undefined,
        session,
      }),
      tags: [],
      created: now,
    };
    const attributes = fieldsToText({
      ...mergeAttributes(parseFields(object?.attributes ?? '{}'), options.attributes),
      ...options.linkFields?.attributes,
    });
    const { number, kind, data } = version;
    await this.objects.save(
      {
        _id: objectId,
        ...address,
        head: number,
        kind,
        attributes,
        created: object?.created ?? now,
        modified: now,
      },
      session,
    );
    await this.versions.insert([version], session);
    await this.blobs.claim(data.file ? [data.file.id] : [], session);
    for (const tag of options.tags) await this.versions.moveTag(version, tag, session);
    const use = { ...address, kind: 'write' as const, selector: selectorOf(), version: version.id, objectId };
    if (options.principal) await this.lineage.record(options.principal, use, session);
    return { objectId, number };
  }

  private async load({ objectId, number }: Receipt): Promise<Found> {
    const [object, version] = await Promise.all([
      this.objects.findById(objectId),
      this.versions.find(objectId, { number }),
    ]);
    if (object && version) return { object, version };
    throw new NotFoundError('The put succeeded, but its version has been removed since.');
  }
}
