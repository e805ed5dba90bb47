import {
  EnvironmentService,
  type GetLockRequest,
  type GetLockResponseSchema,
  type LockVersionRequest,
  type LockVersionResponseSchema,
} from '@ohmline/contracts';
import { type Call, type Handlers, Implements, type Reply } from '@ohmline/service-kit';
import { Environments } from '../environments/environments.service.js';

@Implements(EnvironmentService)
export class EnvironmentController implements Handlers<typeof EnvironmentService> {
  constructor(private readonly environments: Environments) {}

  lockVersion(request: LockVersionRequest, { bucket }: Call): Reply<typeof LockVersionResponseSchema> {
    return this.environments.lock(request, bucket);
  }

  async getLock({ id }: GetLockRequest, { bucket }: Call): Reply<typeof GetLockResponseSchema> {
    return { json: await this.environments.requireLock(bucket, id) };
  }
}
