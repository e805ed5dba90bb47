import { create } from '@bufbuild/protobuf';
import { Injectable } from '@nestjs/common';
import {
  type CreateNotebookRequest,
  InvalidArgumentError,
  type Metadata,
  NotFoundError,
  packValue,
  PreconditionError,
  PutRequestSchema,
  quote,
  quoteAll,
} from '@ohmline/contracts';
import { KINDS, PREFIXES } from '@ohmline/metadata';
import { LANGUAGES, newNotebook, type Notebook, writeNotebook } from '@ohmline/notebook';
import type { Call } from '@ohmline/service-kit';
import { Blobs } from '../blobs/blobs.service.js';
import { TrackedCatalog } from '../lineage/tracked-catalog.js';
import { targetOf } from '../objects/catalog.service.js';
import { toMetadata } from '../objects/metadata-view.js';
import { PutService } from '../objects/put.service.js';
import { loadNotebook } from './notebook.backend.js';

const prefix = PREFIXES.jobs;

@Injectable()
export class Notebooks {
  constructor(
    private readonly catalog: TrackedCatalog,
    private readonly puts: PutService,
    private readonly blobs: Blobs,
  ) {}

  async create(
    { name, requestId, cells, language: given, environment, secrets }: CreateNotebookRequest,
    call: Call,
  ): Promise<Metadata> {
    const language = LANGUAGES.find((each) => each === (given.toLowerCase() || 'python'));
    if (!language)
      throw new InvalidArgumentError(
        `There is no kernel for ${quote(given)}. Use one of ${quoteAll(LANGUAGES)}.`,
      );
    const content = { case: 'value' as const, value: packValue(writeNotebook(newNotebook(cells, language))) };
    return toMetadata(
      await this.puts.put(
        create(PutRequestSchema, {
          prefix,
          name,
          requestId,
          content,
          kind: KINDS.notebook,
          environment,
          secrets,
        }),
        call,
      ),
    );
  }

  async open(name: string, { bucket, principal }: Call): Promise<{ metadata: Metadata; notebook: Notebook }> {
    const found = await this.catalog.resolve(targetOf(bucket, { prefix, name }), principal, 'read');
    if ('missing' in found) throw new NotFoundError(found.missing);
    const { kind, data } = found.version;
    if (kind !== KINDS.notebook || !data.file)
      throw new PreconditionError(`${quote(prefix + name)} is ${kind}. Name a notebook.`);
    return {
      metadata: toMetadata(found),
      notebook: (await loadNotebook(this.blobs, bucket, data.file)).notebook,
    };
  }
}
