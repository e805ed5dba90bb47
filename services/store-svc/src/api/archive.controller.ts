import { create } from '@bufbuild/protobuf';
import {
  ArchiveService,
  asMessages,
  type ByteMessage,
  bytesOf,
  type ExportRequest,
  type ImportRequest,
  ImportRequestSchema,
  type ImportResponseSchema,
  peek,
} from '@ohmline/contracts';
import { type Call, type Handlers, Implements, type Reply } from '@ohmline/service-kit';
import { ExportService } from '../archives/export.service.js';
import { ImportService } from '../archives/import.service.js';

@Implements(ArchiveService)
export class ArchiveController implements Handlers<typeof ArchiveService> {
  constructor(
    private readonly exports: ExportService,
    private readonly imports: ImportService,
  ) {}

  export(request: ExportRequest, call: Call): AsyncIterable<ByteMessage> {
    return asMessages(this.exports.export(request, call));
  }

  async import(requests: AsyncIterable<ImportRequest>, call: Call): Reply<typeof ImportResponseSchema> {
    const { first = create(ImportRequestSchema), all } = await peek(requests);
    return { objects: await this.imports.import(bytesOf(all), first, call) };
  }
}
