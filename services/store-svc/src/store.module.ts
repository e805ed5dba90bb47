import { Module } from '@nestjs/common';
import { DatabaseModule, OperationsModule, Peers, SETTINGS } from '@ohmline/service-kit';
import { ArchiveController } from './archives/archive.controller.js';
import { ExportService } from './archives/export.service.js';
import { ImportService } from './archives/import.service.js';
import { ObjectChecker } from './archives/object-checker.js';
import { ObjectPacker } from './archives/object-packer.js';
import { ObjectRestorer } from './archives/object-restorer.js';
import { BackendRegistry } from './backends/backend-registry.js';
import { BlobController } from './blobs/blob.controller.js';
import { BlobRepository } from './blobs/blob.repository.js';
import { BlobStorage } from './blobs/blob-storage.js';
import { Blobs } from './blobs/blobs.service.js';
import { Downloads } from './blobs/downloads.js';
import { GridFsStorage } from './blobs/gridfs-storage.js';
import { Engine } from './engine/engine.js';
import { ResultFiles } from './engine/result-files.js';
import { Scratch } from './engine/scratch.js';
import { SegmentCache } from './engine/segment-cache.js';
import { EnvironmentController } from './environments/environment.controller.js';
import { Environments } from './environments/environments.service.js';
import { LockRepository } from './environments/lock.repository.js';
import { FitController } from './fits/fit.controller.js';
import { FitRepository } from './fits/fit.repository.js';
import { Fits } from './fits/fits.service.js';
import { BlobSweeper } from './garbage/blob-sweeper.js';
import { Collector } from './garbage/collector.js';
import { GarbageController } from './garbage/garbage.controller.js';
import { VersionRemover } from './garbage/version-remover.js';
import { LineageController } from './lineage/lineage.controller.js';
import { LineageRepository } from './lineage/lineage.repository.js';
import { Lineage } from './lineage/lineage.service.js';
import { PinController } from './lineage/pin.controller.js';
import { PinnedReads } from './lineage/pinned-reads.js';
import { TrackedCatalog } from './lineage/tracked-catalog.js';
import { NotebookController } from './notebooks/notebook.controller.js';
import { Notebooks } from './notebooks/notebooks.service.js';
import { Catalog } from './objects/catalog.service.js';
import { DatasetLinks } from './objects/dataset-links.js';
import { ListService } from './objects/list.service.js';
import { ObjectRepository } from './objects/object.repository.js';
import { ObjectService } from './objects/object.service.js';
import { PutCommitter } from './objects/put-committer.js';
import { PutService } from './objects/put.service.js';
import { StoreController } from './objects/store.controller.js';
import { Writes } from './objects/writes.js';
import { Plugins } from './plugins/plugins.js';
import { PlanInputs } from './queries/plan-inputs.js';
import { Queries } from './queries/queries.service.js';
import { QueryController } from './queries/query.controller.js';
import { IndexService } from './rows/index.service.js';
import { RowStore } from './rows/row-store.js';
import { Sealer } from './secrets/sealer.js';
import { SecretController, VaultController } from './secrets/secret.controller.js';
import { SecretRepository } from './secrets/secret.repository.js';
import { Secrets } from './secrets/secrets.service.js';
import type { StoreSettings } from './settings.js';
import { StoredFormat } from './stored-format.js';
import { PositionRepository } from './streams/position.repository.js';
import { StreamController } from './streams/stream.controller.js';
import { Windows } from './streams/windows.js';
import { TableFileController } from './table-files/table-file.controller.js';
import { TableFiles } from './table-files/table-files.service.js';
import { Compactor } from './tables/compactor.js';
import { SegmentRepository } from './tables/segment.repository.js';
import { SegmentChecker } from './tables/segment-checker.js';
import { SegmentRewriter } from './tables/segment-rewriter.js';
import { Tables } from './tables/tables.service.js';
import { ReadLeases } from './versions/read-leases.js';
import { VersionController } from './versions/version.controller.js';
import { VersionRepository } from './versions/version.repository.js';
import { Versions } from './versions/versions.service.js';
import { WatchController } from './watches/watch.controller.js';
import { WatchRepository } from './watches/watch.repository.js';

@Module({
  imports: [DatabaseModule, OperationsModule],
  controllers: [
    StoreController,
    VersionController,
    EnvironmentController,
    SecretController,
    VaultController,
    FitController,
    BlobController,
    QueryController,
    TableFileController,
    ArchiveController,
    GarbageController,
    LineageController,
    PinController,
    StreamController,
    NotebookController,
    WatchController,
  ],
  providers: [
    Peers,
    StoredFormat,
    {
      provide: Plugins,
      useFactory: ({ storePlugins }: StoreSettings) => Plugins.load(storePlugins),
      inject: [SETTINGS],
    },
    ...[ExportService, ImportService, ObjectChecker, ObjectPacker, ObjectRestorer],
    BackendRegistry,
    ...[Environments, LockRepository],
    ...[Secrets, SecretRepository, Sealer],
    ...[Collector, BlobSweeper, VersionRemover],
    ...[Blobs, BlobRepository, Downloads, { provide: BlobStorage, useClass: GridFsStorage }],
    ...[Lineage, LineageRepository, PinnedReads, TrackedCatalog],
    ...[DatasetLinks, Windows, PositionRepository, Notebooks],
    ...[Queries, PlanInputs, IndexService, RowStore],
    ...[Engine, ResultFiles, Scratch, SegmentCache],
    ...[Catalog, ListService, ObjectRepository, ObjectService, PutCommitter, PutService, Writes],
    ...[Tables, SegmentChecker, SegmentRepository, SegmentRewriter, Compactor, TableFiles],
    ...[Fits, FitRepository],
    ...[Versions, VersionRepository, ReadLeases],
    WatchRepository,
  ],
})
export class StoreModule {}
