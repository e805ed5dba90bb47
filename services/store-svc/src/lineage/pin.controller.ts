import { type PinModelRequest, type PinModelResponseSchema, PinService } from '@ohmline/contracts';
import { PREFIXES } from '@ohmline/metadata';
import { type Call, type Handlers, Implements, type Reply } from '@ohmline/service-kit';
import { targetOf } from '../objects/catalog.service.js';
import { toMetadata } from '../objects/metadata-view.js';
import { TrackedCatalog } from './tracked-catalog.js';

/** The answer travels with a claim, which must fit in a message. */
const MAX_CHARACTERS = 32_000;

@Implements(PinService)
export class PinController implements Handlers<typeof PinService> {
  constructor(private readonly catalog: TrackedCatalog) {}

  async pinModel({ name, readers }: PinModelRequest, { bucket }: Call): Reply<typeof PinModelResponseSchema> {
    const found = await this.catalog.readFor(targetOf(bucket, { prefix: PREFIXES.models, name }), readers);
    const metadata = 'missing' in found ? undefined : toMetadata(found);
    return JSON.stringify([metadata?.attributes, metadata?.kindMeta]).length > MAX_CHARACTERS
      ? {}
      : { metadata };
  }
}
