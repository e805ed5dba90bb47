import { create, fromJsonString } from '@bufbuild/protobuf';
import { type Cause, CauseSchema } from '@ohmline/contracts';
import type { TaskRecord } from './task-record.js';

export function causeOf({ cause }: Pick<TaskRecord, 'cause'>): Cause | undefined {
  return cause === undefined ? undefined : fromJsonString(CauseSchema, cause);
}

/** Whatever a task starts keeps the triggers that have led to it, so that a loop of triggers is seen through it. */
export function onlyChainOf({ triggerChain = [] }: Partial<Pick<Cause, 'triggerChain'>> = {}):
  Cause | undefined {
  return triggerChain.length > 0 ? create(CauseSchema, { triggerChain }) : undefined;
}
