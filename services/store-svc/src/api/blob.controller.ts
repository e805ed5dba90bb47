import {
  asMessages,
  BlobService,
  type ByteMessage,
  bytesOf,
  type DownloadRequest,
  type UploadRequest,
  type UploadResponseSchema,
} from '@ohmline/contracts';
import { type Call, type Handlers, Implements, type Reply } from '@ohmline/service-kit';
import { Blobs } from '../blobs/blobs.service.js';
import { Downloads } from '../objects/downloads.js';

@Implements(BlobService)
export class BlobController implements Handlers<typeof BlobService> {
  constructor(
    private readonly blobs: Blobs,
    private readonly downloads: Downloads,
  ) {}

  async upload(requests: AsyncIterable<UploadRequest>, call: Call): Reply<typeof UploadResponseSchema> {
    const { id, size } = await this.blobs.write(call.bucket, bytesOf(requests));
    return { blob: { id, size: BigInt(size) } };
  }

  download(request: DownloadRequest, call: Call): AsyncIterable<ByteMessage> {
    return asMessages(this.downloads.open(request, call));
  }
}
