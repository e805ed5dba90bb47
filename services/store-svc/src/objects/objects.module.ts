import { Module } from '@nestjs/common';
import { BlobsModule } from '../blobs/blobs.module.js';
import { CatalogModule } from '../catalog/catalog.module.js';
import { EnvironmentsModule } from '../environments/environments.module.js';
import { FitsModule } from '../fits/fits.module.js';
import { KindsModule } from '../kinds/kinds.module.js';
import { TablesModule } from '../tables/tables.module.js';
import { DatasetLinks } from './dataset-links.js';
import { Downloads } from './downloads.js';
import { MetadataEditor } from './metadata-editor.js';
import { ObjectService } from './object.service.js';
import { PutService } from './put.service.js';
import { PutCommitter } from './put-committer.js';
import { PutQueue } from './put-queue.js';
import { VersionDropper } from './version-dropper.js';
import { VersionRemover } from './version-remover.js';

/** Putting, getting, renaming and dropping. */
@Module({
  imports: [BlobsModule, CatalogModule, EnvironmentsModule, FitsModule, KindsModule, TablesModule],
  providers: [
    DatasetLinks,
    Downloads,
    MetadataEditor,
    ObjectService,
    PutCommitter,
    PutQueue,
    PutService,
    VersionDropper,
    VersionRemover,
  ],
  exports: [Downloads, MetadataEditor, ObjectService, PutService, VersionDropper, VersionRemover],
})
export class ObjectsModule {}
