import { Module } from '@nestjs/common';
import { BlobsModule } from '../blobs/blobs.module.js';
import { CatalogModule } from '../catalog/catalog.module.js';
import { EngineModule } from '../engine/engine.module.js';
import { EnvironmentsModule } from '../environments/environments.module.js';
import { KindsModule } from '../kinds/kinds.module.js';
import { ObjectsModule } from '../objects/objects.module.js';
import { TablesModule } from '../tables/tables.module.js';
import { ExportService } from './export.service.js';
import { ImportService } from './import.service.js';
import { ObjectChecker } from './object-checker.js';
import { ObjectPacker } from './object-packer.js';
import { ObjectRestorer } from './object-restorer.js';

/** Export and import. */
@Module({
  imports: [
    BlobsModule,
    CatalogModule,
    EngineModule,
    EnvironmentsModule,
    KindsModule,
    ObjectsModule,
    TablesModule,
  ],
  providers: [ExportService, ImportService, ObjectChecker, ObjectPacker, ObjectRestorer],
  exports: [ExportService, ImportService],
})
export class ArchivesModule {}
