import {
  TaskTokenService,
  type VerifyTokenRequest,
  type VerifyTokenResponseSchema,
} from '@ohmline/contracts';
import { type Handlers, Implements, type Reply } from '@ohmline/service-kit';
import { TaskTokens } from '../dispatch/task-tokens.js';

@Implements(TaskTokenService)
export class TaskTokenController implements Handlers<typeof TaskTokenService> {
  constructor(private readonly tokens: TaskTokens) {}

  async verifyToken({ token }: VerifyTokenRequest): Reply<typeof VerifyTokenResponseSchema> {
    return { principal: await this.tokens.principalOf(token) };
  }
}
