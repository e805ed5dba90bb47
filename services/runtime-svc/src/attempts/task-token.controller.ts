import {
  TaskTokenService,
  type VerifyTokenRequest,
  type VerifyTokenResponseSchema,
} from '@ohmline/contracts';
import { type Handlers, Implements, type Reply } from '@ohmline/service-kit';
import { Attempts } from './attempts.service.js';

@Implements(TaskTokenService)
export class TaskTokenController implements Handlers<typeof TaskTokenService> {
  constructor(private readonly attempts: Attempts) {}

  async verifyToken({ token }: VerifyTokenRequest): Reply<typeof VerifyTokenResponseSchema> {
    return { principal: await this.attempts.principalOf(token) };
  }
}
