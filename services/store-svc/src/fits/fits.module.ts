import { Module } from '@nestjs/common';
import { CatalogModule } from '../catalog/catalog.module.js';
import { FitRepository } from './fit.repository.js';
import { Fits } from './fits.service.js';

/** Which version a fit began on, and where its result goes. */
@Module({
  imports: [CatalogModule],
  providers: [FitRepository, Fits],
  exports: [FitRepository, Fits],
})
export class FitsModule {}
