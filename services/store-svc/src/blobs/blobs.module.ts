import { Module } from '@nestjs/common';
import { BlobRepository } from './blob.repository.js';
import { BlobStorage } from './blob-storage.js';
import { Blobs } from './blobs.service.js';
import { GridFsStorage } from './gridfs.repository.js';
import { StoredFormat } from './stored-format.js';

/** Immutable bytes, addressed by their content, and the places where they lie. */
@Module({
  providers: [BlobRepository, { provide: BlobStorage, useClass: GridFsStorage }, Blobs, StoredFormat],
  exports: [BlobRepository, BlobStorage, Blobs],
})
export class BlobsModule {}
