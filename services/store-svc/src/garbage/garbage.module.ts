import { Module } from '@nestjs/common';
import { BlobsModule } from '../blobs/blobs.module.js';
import { CatalogModule } from '../catalog/catalog.module.js';
import { ObjectsModule } from '../objects/objects.module.js';
import { TablesModule } from '../tables/tables.module.js';
import { BlobSweeper } from './blob-sweeper.js';
import { Collector } from './collector.js';

/** Frees what no name leads to. */
@Module({
  imports: [BlobsModule, CatalogModule, ObjectsModule, TablesModule],
  providers: [BlobSweeper, Collector],
  exports: [Collector],
})
export class GarbageModule {}
