import {
  type BeginFitRequest,
  type BeginFitResponseSchema,
  FitService,
  type GetFitRequest,
  type GetFitResponseSchema,
} from '@ohmline/contracts';
import { type Call, type Handlers, Implements, type Reply } from '@ohmline/service-kit';
import { toMetadata } from '../catalog/metadata-view.js';
import { Fits } from '../fits/fits.service.js';

@Implements(FitService)
export class FitController implements Handlers<typeof FitService> {
  constructor(private readonly fits: Fits) {}

  async beginFit(request: BeginFitRequest, call: Call): Reply<typeof BeginFitResponseSchema> {
    const found = await this.fits.begin(request, call);
    return 'missing' in found ? found : { metadata: toMetadata(found) };
  }

  async getFit(request: GetFitRequest, call: Call): Reply<typeof GetFitResponseSchema> {
    return (await this.fits.resultOf(request, call.bucket)) ?? {};
  }
}
