import { toJsonString } from '@bufbuild/protobuf';
import {
  MetadataSchema,
  PinService,
  type PinVersionRequest,
  type PinVersionResponseSchema,
} from '@ohmline/contracts';
import { isTaskFunction } from '@ohmline/metadata';
import { type Call, type Handlers, Implements, type Reply } from '@ohmline/service-kit';
import { hasRequirements } from '../environments/stored-environment.js';
import { Catalog, targetOf } from '../objects/catalog.service.js';
import { toMetadata } from '../objects/metadata-view.js';
import { encodeRead } from './pinned-reads.js';
import { useOf } from './tracked-catalog.js';

/** The answer travels with each task that is handed to a worker. */
const MAX_CHARACTERS = 32_000;

@Implements(PinService)
export class PinController implements Handlers<typeof PinService> {
  constructor(private readonly catalog: Catalog) {}

  async pinVersion(request: PinVersionRequest, { bucket }: Call): Reply<typeof PinVersionResponseSchema> {
    const target = targetOf(bucket, request);
    const found = await this.catalog.resolve(target);
    if ('missing' in found) return { isMissing: true };
    const stored = toMetadata(found);
    const metadata = toJsonString(MetadataSchema, stored);
    const defaults = stored.kindMeta?.task;
    const needs = {
      secrets: Object.values(found.version.secrets ?? {}),
      hasRequirements: hasRequirements(found.version),
      ...(isTaskFunction(stored.kind) && { taskDefaults: typeof defaults === 'string' ? defaults : '{}' }),
    };
    return metadata.length > MAX_CHARACTERS
      ? needs
      : { ...needs, metadata, read: encodeRead(useOf(found, target, 'read')) };
  }
}
