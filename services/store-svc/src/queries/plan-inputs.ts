import { create } from '@bufbuild/protobuf';
import { Injectable } from '@nestjs/common';
import {
  GetRequestSchema,
  InvalidArgumentError,
  NotFoundError,
  type Plan,
  quote,
  type TableManifest,
  TableManifestSchema,
} from '@ohmline/contracts';
import { CompiledPlan, datasetsOf, type Source, type SourceFile, type TableInfo } from '@ohmline/frames';
import { KINDS, parseReference, PREFIXES } from '@ohmline/metadata';
import { type Call, Log } from '@ohmline/service-kit';
import { ReadLeases } from '../catalog/read-leases.js';
import type { StoredTable } from '../catalog/stored-table.js';
import { Scratch } from '../engine/scratch.js';
import { SegmentCache } from '../engine/segment-cache.js';
import { Plugins } from '../kinds/plugins/plugins.js';
import { toGetResponse } from '../objects/get-response.js';
import { ObjectService } from '../objects/object.service.js';
import { RowRepository } from '../tables/row.repository.js';
import { type IndexSearch, searchFor } from '../tables/row-queries.js';

interface OpenTable extends TableInfo {
  manifest: TableManifest;
  stored?: StoredTable;
}

export type FilesOf = (source: Source) => SourceFile[];

/** A compiled plan, with the versions that it reads held open. */
export interface OpenPlan {
  compiled: CompiledPlan;
  manifestOf(source: Source): TableManifest;
  /** Undefined where no index narrows the source down. */
  searchOf(source: Source): IndexSearch | undefined;
  files(useIndexes: boolean): Promise<FilesOf>;
}

type Cleanups = (() => unknown)[];

@Injectable()
export class PlanInputs {
  constructor(
    private readonly objects: ObjectService,
    private readonly plugins: Plugins,
    private readonly leases: ReadLeases,
    private readonly cache: SegmentCache,
    private readonly rows: RowRepository,
    private readonly scratch: Scratch,
    private readonly log: Log,
  ) {}

  async use<Result>(
    plan: Plan | undefined,
    call: Call,
    work: (open: OpenPlan) => Promise<Result>,
  ): Promise<Result> {
    if (!plan)
      throw new InvalidArgumentError('The request has no plan. Give it one, with at least a dataset.');
    const cleanups: Cleanups = [];
    try {
      const tables = new Map<string, OpenTable>();
      for (const dataset of new Set(datasetsOf(plan)))
        tables.set(dataset, await this.open(dataset, call, cleanups));
      const tableOf = (dataset: string): OpenTable => tables.get(dataset) as OpenTable;
      const compiled = new CompiledPlan(plan, tableOf);
      const searchOf = (source: Source): IndexSearch | undefined =>
        searchFor(tableOf(source.dataset).stored, source.conditions, () => compiled.placesReadOf(source));
      const files = async (useIndexes: boolean): Promise<FilesOf> => {
        const found = new Map<Source, SourceFile[]>();
        for (const source of compiled.sources) {
          const search = useIndexes ? searchOf(source) : undefined;
          const indexed = search && (await this.fromIndex(search, call, cleanups));
          found.set(
            source,
            indexed ?? (await this.fromSegments(tableOf(source.dataset).manifest, call, cleanups)),
          );
        }
        return (source) => found.get(source) ?? [];
      };
      return await work({
        compiled,
        searchOf,
        files,
        manifestOf: (source) => tableOf(source.dataset).manifest,
      });
    } finally {
      await Promise.all(cleanups.map((cleanup) => cleanup()));
    }
  }

  /** As a get of the whole table, so that mixins see it as one. */
  private async open(dataset: string, call: Call, cleanups: Cleanups): Promise<OpenTable> {
    const { name, version, back } = parseReference(dataset);
    const request = create(GetRequestSchema, {
      prefix: PREFIXES.datasets,
      name: `${name}@${version}${'^'.repeat(back)}`,
    });
    let stored: StoredTable | undefined;
    const { content, metadata, missing } = await this.plugins.around('get', request, call, async (get) => {
      const opened = await this.objects.open(get, call);
      if ('missing' in opened) return toGetResponse(opened);
      stored = opened.version.data.table;
      cleanups.push(this.leases.keepAlive(opened.lease), () => this.leases.release(opened.lease));
      return toGetResponse(opened);
    });
    if (!metadata) throw new NotFoundError(missing ?? '');
    if (content?.case !== 'table') {
      throw new InvalidArgumentError(
        `${quote(name)} is ${metadata.kind}, not a table. Get it as it is instead.`,
      );
    }
    const manifest = create(TableManifestSchema, content.value);
    const rows = manifest.segments.reduce((sum, segment) => sum + segment.rows, 0);
    const hasIndexes = Boolean(stored?.indexes?.length);
    return {
      manifest,
      stored,
      columns: manifest.columns,
      rows,
      hasIndexes,
      isDocuments: metadata.kind === KINDS.documents,
    };
  }

  private async fromSegments(
    { segments }: TableManifest,
    { bucket, signal }: Call,
    cleanups: Cleanups,
  ): Promise<SourceFile[]> {
    const files: SourceFile[] = [];
    for (const segment of segments) {
      signal.throwIfAborted();
      const cached = await this.cache.acquire(bucket, segment);
      cleanups.push(() => cached.release());
      files.push({ ...segment, path: cached.path });
    }
    return files;
  }

  /** Undefined if the documents cannot be had, as with a row that is too large for one. */
  private async fromIndex(
    search: IndexSearch,
    { bucket, signal }: Call,
    cleanups: Cleanups,
  ): Promise<SourceFile[] | undefined> {
    const files: SourceFile[] = [];
    try {
      for await (const { bytes, ...file } of this.rows.find(bucket, search, signal)) {
        const path = await this.scratch.spool([bytes]);
        cleanups.push(() => this.scratch.remove(path));
        files.push({ ...file, path });
      }
      return files;
    } catch (error) {
      signal.throwIfAborted();
      this.log.warn({ err: error }, 'cannot use an index, so reading segments');
      return undefined;
    }
  }
}
