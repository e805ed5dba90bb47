import { Module } from '@nestjs/common';
import { Catalog } from './catalog.service.js';
import { CollectionRepository } from './collection.repository.js';
import { LeaseRepository } from './lease.repository.js';
import { LineageRepository } from './lineage.repository.js';
import { ListService } from './list.service.js';
import { ObjectRepository } from './object.repository.js';
import { ReadLeases } from './read-leases.js';
import { ReceiptRepository } from './receipt.repository.js';
import { TableSizeRepository } from './table-size.repository.js';
import { TrackedCatalog } from './tracked-catalog.js';
import { VersionRepository } from './version.repository.js';
import { Versions } from './versions.service.js';
import { WatchRepository } from './watch.repository.js';
import { Writes } from './writes.js';

/** Names, versions and tags, with what is recorded about their use. */
@Module({
  providers: [
    Catalog,
    CollectionRepository,
    LeaseRepository,
    LineageRepository,
    ListService,
    ObjectRepository,
    ReadLeases,
    ReceiptRepository,
    TableSizeRepository,
    TrackedCatalog,
    VersionRepository,
    Versions,
    WatchRepository,
    Writes,
  ],
  exports: [
    Catalog,
    CollectionRepository,
    LineageRepository,
    ListService,
    ObjectRepository,
    ReadLeases,
    TrackedCatalog,
    VersionRepository,
    Versions,
    WatchRepository,
    Writes,
  ],
})
export class CatalogModule {}
