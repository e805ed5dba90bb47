import { Module } from '@nestjs/common';
import { BlobsModule } from '../blobs/blobs.module.js';
import { Engine } from './engine.js';
import { ResultFiles } from './result-files.js';
import { Scratch } from './scratch.js';
import { SegmentCache } from './segment-cache.js';

/** DuckDB, and the local files that it reads. */
@Module({
  imports: [BlobsModule],
  providers: [Engine, ResultFiles, Scratch, SegmentCache],
  exports: [Engine, ResultFiles, Scratch, SegmentCache],
})
export class EngineModule {}
