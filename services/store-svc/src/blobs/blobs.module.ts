import { Module } from '@nestjs/common';
import { BlobMover } from './blob-mover.js';
import { BlobRepository } from './blob.repository.js';
import { Blobs } from './blobs.service.js';
import { DirectUploads } from './direct-uploads.js';
import { GridFsRepository } from './gridfs.repository.js';
import { LooseKeyRepository } from './loose-key.repository.js';
import { StoredObjects } from './stored-objects.js';

/** Immutable bytes, addressed by their content, and the places where they lie. */
@Module({
  providers: [
    BlobMover,
    BlobRepository,
    Blobs,
    DirectUploads,
    GridFsRepository,
    LooseKeyRepository,
    StoredObjects,
  ],
  exports: [BlobMover, Blobs, DirectUploads],
})
export class BlobsModule {}
