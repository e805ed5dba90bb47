import { Injectable } from '@nestjs/common';
import { InvalidArgumentError, NotFoundError, OhmlineError, type PutRequest } from '@ohmline/contracts';
import { checkKind, checkName, checkPrefix, checkTag, isHandler, PREFIXES } from '@ohmline/metadata';
import { type Call, Log } from '@ohmline/service-kit';
import { type Found, storedName } from '../catalog/catalog.service.js';
import type { LayoutRequest } from '../catalog/indexes.js';
import { type Address, ObjectRepository } from '../catalog/object.repository.js';
import type { Needs } from '../catalog/stored-environment.js';
import { type VersionKey, VersionRepository } from '../catalog/version.repository.js';
import { spareHandler } from '../catalog/virtual-datasets.js';
import { type Write, Writes } from '../catalog/writes.js';
import { Environments } from '../environments/environments.service.js';
import type { PutContent } from '../kinds/backend.js';
import { BackendRegistry } from '../kinds/backend-registry.js';
import { Compactor } from '../tables/compactor.js';
import { RowRepository } from '../tables/row.repository.js';
import { DatasetLinks } from './dataset-links.js';
import { type CommitOptions, type Prepared, PutCommitter } from './put-committer.js';

export interface PutOptions extends LayoutRequest, CommitOptions, Needs {
  append?: boolean;
}

/** Writes data beside what is there, then makes it a version in one transaction. */
@Injectable()
export class PutService {
  constructor(
    private readonly objects: ObjectRepository,
    private readonly versions: VersionRepository,
    private readonly backends: BackendRegistry,
    private readonly writes: Writes,
    private readonly compactor: Compactor,
    private readonly rows: RowRepository,
    private readonly committer: PutCommitter,
    private readonly links: DatasetLinks,
    private readonly environments: Environments,
    private readonly log: Log,
  ) {}

  async put(request: PutRequest, getContent: () => Promise<PutContent>, call: Call): Promise<Found> {
    const given = { bucket: call.bucket, prefix: checkPrefix(request.prefix), name: checkName(request.name) };
    const address = { ...given, name: storedName(given, request.kind) };
    if (address.prefix === PREFIXES.datasets && request.append !== false && !isHandler(request.kind))
      spareHandler(await this.objects.find(address), 'replace');
    const linkFields = request.link && (await this.links.fieldsOf(request.link, call.bucket));
    return this.putContent(address, getContent, { ...request, linkFields }, call);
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
      const needs = await this.environments.accept(options, address, kind || backend.kind);
      return { backend: backend.kind, ...needs, draft: await backend.put(content, context) };
    };
    return this.putDraft(address, prepare, { ...options, principal });
  }

  async putDraft(address: Address, prepare: () => Promise<Prepared>, options: PutOptions): Promise<Found> {
    options.tags.forEach(checkTag);
    checkKind(options.kind);
    const write: Write = { operation: 'put', address, requestId: options.requestId };
    const earlier = await this.writes.earlier<VersionKey>(write);
    if (earlier) return this.load(earlier);

    const prepared = await prepare();
    const receipt = await this.writes
      .apply(write, (session) => this.committer.commit(address, prepared, options, session))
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

  private async load(key: VersionKey): Promise<Found> {
    const [object, version] = await Promise.all([
      this.objects.findById(key.objectId),
      this.versions.findByKey(key),
    ]);
    if (object && version) return { object, version };
    throw new NotFoundError('The put succeeded, but its version has been removed since.');
  }
}
