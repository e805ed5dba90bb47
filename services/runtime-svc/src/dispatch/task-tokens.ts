import { create } from '@bufbuild/protobuf';
import { Injectable } from '@nestjs/common';
import { Permission, type Principal, PrincipalSchema } from '@ohmline/contracts';
import { digestOf, TASK_TOKEN_PREFIX } from '@ohmline/service-kit';
import { randomUUID } from 'node:crypto';
import { causeOf } from '../tasks/causes.js';
import { TaskRepository } from '../tasks/task.repository.js';

/** Each task's own, even from one secret, so that no token tells another. */
export function tokenFor(taskId: string, secret: string = randomUUID()): string {
  return `${TASK_TOKEN_PREFIX}${taskId}_${digestOf(secret + taskId).toString('hex', 0, 24)}`;
}

/** A task's record holds this, and never the token. */
export function digestOfToken(token: string): string {
  return digestOf(token).toString('hex');
}

@Injectable()
export class TaskTokens {
  constructor(private readonly tasks: TaskRepository) {}

  /** A token is good for as long as its attempt runs. */
  async principalOf(token: string): Promise<Principal | undefined> {
    const id = token.slice(TASK_TOKEN_PREFIX.length).split('_')[0] ?? '';
    const [task] = await this.tasks.find({ ids: [id] });
    if (task?.tokenDigest !== digestOfToken(token)) return undefined;
    const { bucket, attempts: attempt, summary, rerunOf } = task;
    return create(PrincipalSchema, {
      name: `task ${id}`,
      role: Permission.WRITE,
      bucket,
      taskId: id,
      attempt,
      summary,
      rerunOf,
      triggerChain: causeOf(task)?.triggerChain,
    });
  }
}
