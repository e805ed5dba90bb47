import type { JsonObject } from '@bufbuild/protobuf';
import { Injectable } from '@nestjs/common';
import { CancelledError, NotFoundError, type Principal } from '@ohmline/contracts';
import { PREFIXES } from '@ohmline/metadata';
import { type ClientSession, ObjectId } from 'mongodb';
import { randomBytes } from 'node:crypto';
import { Blobs } from '../blobs/blobs.service.js';
import { fieldsToText, mergeAttributes, parseFields } from '../catalog/attributes.js';
import { LineageRepository, selectorOf } from '../catalog/lineage.repository.js';
import { toStoredVersion } from '../catalog/metadata-view.js';
import { type Address, type ObjectRecord, ObjectRepository } from '../catalog/object.repository.js';
import { type Needs, packageBlobsOf } from '../catalog/stored-environment.js';
import { type VersionKey, type VersionRecord, VersionRepository } from '../catalog/version.repository.js';
import { sourcesOfLatest, WatchRepository } from '../catalog/watch.repository.js';
import { type FitRecord, FitRepository } from '../fits/fit.repository.js';
import { droppedDuringFit, isSuperseded } from '../fits/fit-rules.js';
import type { Draft } from '../kinds/backend.js';
import type { LinkFields } from './dataset-links.js';

export interface CommitOptions {
  requestId: string;
  kind: string;
  kindMeta?: JsonObject;
  attributes?: JsonObject;
  tags: string[];
  /** Drops the object that has the name, in the same step. */
  drop?: boolean;
  linkFields?: LinkFields;
  /** For lineage, and to tell the attempts of a fit apart. */
  principal?: Principal;
}

export interface Prepared extends Needs {
  backend: string;
  draft: Draft;
}

interface Put extends Prepared {
  options: CommitOptions;
  session: ClientSession;
  origin?: string;
}

/** The transaction of a put, which makes data that has been written a version. */
@Injectable()
export class PutCommitter {
  constructor(
    private readonly objects: ObjectRepository,
    private readonly versions: VersionRepository,
    private readonly blobs: Blobs,
    private readonly lineage: LineageRepository,
    private readonly fits: FitRepository,
    private readonly watches: WatchRepository,
  ) {}

  async commit(
    address: Address,
    prepared: Prepared,
    options: CommitOptions,
    session: ClientSession,
  ): Promise<VersionKey> {
    const put = { ...prepared, options, session };
    const mayBeFit = address.prefix === PREFIXES.models && options.requestId !== '';
    const fit = mayBeFit && (await this.fits.findByPut(address, options.requestId, session));
    if (fit) return this.commitFit(fit, address.name, { ...put, origin: fit.basis.origin });

    const existing = await this.objects.find(address, session);
    if (existing && options.drop) await this.objects.orphan(existing, session);
    const object = options.drop ? null : existing;
    const latest = object && (await this.versions.latestOf(object, session));
    return keyOf(await this.append(address, object, latest, put));
  }

  /** The result goes to the model that the fit began on, whichever name that has now. */
  private async commitFit(fit: FitRecord, givenName: string, put: Put): Promise<VersionKey> {
    const { basis, result, attempt = 0 } = fit;
    const { options, session } = put;
    if (result) return { objectId: basis.objectId, id: result.version };
    if ((options.principal?.attempt ?? 0) < attempt)
      throw new CancelledError("A later attempt has taken this fit over. Wait for its task's result.");
    const object = await this.objects.findById(basis.objectId, session);
    const latest = object && (await this.versions.latestOf(object, session));
    if (!object || !latest) throw new NotFoundError(droppedDuringFit(givenName));

    const { name } = object;
    const supersededBy = isSuperseded(basis, latest, name) ? latest.id : undefined;
    const version = await (supersededBy
      ? this.insertBefore(object, latest, put)
      : this.append(object, object, latest, put));
    await this.fits.setResult(fit._id, { name, version: version.id, supersededBy }, session);
    return keyOf(version);
  }

  private async append(
    { bucket, prefix, name }: Address,
    object: ObjectRecord | null,
    latest: VersionRecord | null,
    put: Put,
  ): Promise<VersionRecord> {
    const { options, session } = put;
    const version = await this.build(object?._id ?? new ObjectId(), (object?.head ?? 0) + 1, latest, put);
    const attributes = fieldsToText({
      ...mergeAttributes(parseFields(object?.attributes ?? '{}'), options.attributes),
      ...options.linkFields?.attributes,
    });
    const { objectId: _id, number: head, kind, created: modified } = version;
    const created = object?.created ?? modified;
    await this.objects.save(
      { _id, bucket, prefix, name, head, kind, attributes, created, modified },
      session,
    );
    return this.insert({ bucket, prefix, name }, version, put);
  }

  /**
   * The latest version moves up by one, so it keeps the highest number. Puts, archives and the collector rely on
   * that, in earlier releases too. The attributes describe the latest version, and so they stay as they are.
   */
  private async insertBefore(object: ObjectRecord, latest: VersionRecord, put: Put): Promise<VersionRecord> {
    const version = await this.build(object._id, latest.number, null, put);
    await this.objects.save({ ...object, head: latest.number + 1 }, put.session);
    await this.versions.renumber(latest, latest.number + 1, put.session);
    return this.insert(object, { ...version, superseded: true }, put);
  }

  private async build(
    objectId: ObjectId,
    number: number,
    previous: VersionRecord | null,
    { backend, draft, environment, secrets, options, session, origin }: Put,
  ): Promise<VersionRecord> {
    return {
      _id: new ObjectId(),
      objectId,
      number,
      id: randomBytes(8).toString('hex'),
      kind: options.kind || backend,
      backend,
      kindMeta: fieldsToText({ ...options.kindMeta, ...draft.kindMeta, ...options.linkFields?.kindMeta }),
      data: await draft.commit({
        objectId,
        previous: previous ? toStoredVersion(previous) : undefined,
        session,
      }),
      environment,
      secrets,
      tags: [],
      created: new Date(),
      origin,
    };
  }

  private async insert(
    { bucket, prefix, name }: Address,
    version: VersionRecord,
    { options: { tags, principal }, session }: Put,
  ): Promise<VersionRecord> {
    const { objectId, id, data } = version;
    await this.versions.insert([version], session);
    await this.blobs.claim([...(data.file ? [data.file.id] : []), ...packageBlobsOf(version)], session);
    for (const tag of tags) await this.versions.moveTag(version, tag, session);
    const sources = version.superseded ? tags.map((tag) => ({ tag })) : sourcesOfLatest(tags);
    await this.watches.note({ address: { bucket, prefix, name }, sources, version: id, principal }, session);
    const use = {
      bucket,
      prefix,
      name,
      kind: 'write' as const,
      selector: selectorOf(),
      version: id,
      objectId,
    };
    if (principal) await this.lineage.record(principal, use, session);
    return version;
  }
}

/** Replicas of an earlier release read the number from a receipt. */
function keyOf({ objectId, number, id }: VersionRecord): VersionKey {
  return { objectId, number, id };
}
