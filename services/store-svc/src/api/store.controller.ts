import {
  type DropRequest,
  type DropResponseSchema,
  type GetMetadataRequest,
  type GetMetadataResponseSchema,
  type GetRequest,
  type GetResponseSchema,
  type HelpRequest,
  type HelpResponseSchema,
  type ListBucketsResponseSchema,
  type ListRequest,
  type ListResponseSchema,
  type PutRequest,
  type PutResponseSchema,
  type RenameRequest,
  type RenameResponseSchema,
  StoreService,
  type UpdateMetadataRequest,
  type UpdateMetadataResponseSchema,
} from '@ohmline/contracts';
import { type Call, type Handlers, Implements, type Reply } from '@ohmline/service-kit';
import { targetOf } from '../catalog/catalog.service.js';
import { ListService } from '../catalog/list.service.js';
import { toMetadata } from '../catalog/metadata-view.js';
import { Plugins } from '../kinds/plugins/plugins.js';
import { toGetResponse } from '../objects/get-response.js';
import { MetadataEditor } from '../objects/metadata-editor.js';
import { ObjectService } from '../objects/object.service.js';
import { PutService } from '../objects/put.service.js';
import { Tables } from '../tables/tables.service.js';
import { PutContents } from './put-contents.js';

@Implements(StoreService)
export class StoreController implements Handlers<typeof StoreService> {
  constructor(
    private readonly plugins: Plugins,
    private readonly objects: ObjectService,
    private readonly editor: MetadataEditor,
    private readonly lister: ListService,
    private readonly puts: PutService,
    private readonly contents: PutContents,
    private readonly tables: Tables,
  ) {}

  async put(given: PutRequest, call: Call): Reply<typeof PutResponseSchema> {
    // A mixin may download the blobs that a put names.
    const request = this.plugins.wraps('put') ? await this.contents.withBlobsStored(given, call) : given;
    return this.plugins.around('put', request, call, async (put) => ({
      metadata: toMetadata(await this.puts.put(put, () => this.contents.read(put, call), call)),
    }));
  }

  get(request: GetRequest, call: Call): Reply<typeof GetResponseSchema> {
    return this.plugins.around('get', request, call, async (get) => {
      const opened = await this.objects.open(get, call);
      if ('content' in opened && opened.content.type === 'table' && !call.readsLists)
        opened.content.manifest = await this.tables.withoutLists(opened.content.manifest, call);
      return toGetResponse(opened);
    });
  }

  getMetadata(request: GetMetadataRequest, call: Call): Reply<typeof GetMetadataResponseSchema> {
    if (request.id) return this.objects.describeById(request.id, call);
    return this.objects.describe(targetOf(call.bucket, request), request.isRead, call);
  }

  async updateMetadata(
    request: UpdateMetadataRequest,
    call: Call,
  ): Reply<typeof UpdateMetadataResponseSchema> {
    return { metadata: toMetadata(await this.editor.update(request, call.bucket)) };
  }

  list(request: ListRequest, call: Call): Reply<typeof ListResponseSchema> {
    return this.lister.list(request, call.bucket);
  }

  async listBuckets(_request: unknown, call: Call): Reply<typeof ListBucketsResponseSchema> {
    return { buckets: await this.lister.buckets(call) };
  }

  async rename(request: RenameRequest, call: Call): Reply<typeof RenameResponseSchema> {
    return { metadata: toMetadata(await this.objects.rename(request, call)) };
  }

  drop(request: DropRequest, call: Call): Reply<typeof DropResponseSchema> {
    return this.plugins.around('drop', request, call, async (drop) => ({
      dropped: await this.objects.drop(drop, call.bucket),
    }));
  }

  async help(request: HelpRequest, call: Call): Reply<typeof HelpResponseSchema> {
    return { text: await this.objects.help(targetOf(call.bucket, request)) };
  }
}
