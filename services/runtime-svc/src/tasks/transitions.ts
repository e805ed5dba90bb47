import { create, type MessageInitShape, toJsonString } from '@bufbuild/protobuf';
import { FailureSchema } from '@ohmline/contracts';
import type { UpdateFilter } from 'mongodb';
import { randomBytes } from 'node:crypto';
import type { Change, EventType, TaskRecord } from './task-record.js';

/* Each change of state is one update, which also notes the change, so that neither is kept without the other. */

export type Transition = UpdateFilter<TaskRecord>;
type Fields = Partial<TaskRecord>;

const WAITING = ['queued', 'notBefore', 'isBlocked'] as const;
const RUNNING = ['tokenDigest', 'leaseUntil', 'isWaiting'] as const;
const END_EVENTS = {
  SUCCESS: 'task-succeeded',
  FAILURE: 'task-failed',
  CANCELLED: 'task-cancelled',
} as const;

export function change(type: EventType): Change {
  return { id: randomBytes(6).toString('hex'), type, time: new Date() };
}

function transition(type: EventType, fields: Fields): Transition {
  const cleared = [...WAITING, ...RUNNING].filter((field) => fields[field] === undefined);
  return {
    $set: fields,
    $unset: Object.fromEntries(cleared.map((field) => [field, true])),
    $push: { changes: change(type) },
  };
}

export function hasUndergone({ changes }: TaskRecord, { $push }: Transition): boolean {
  return changes.some(({ id }) => id === ($push?.changes as Change | undefined)?.id);
}

export function queued(fields: Fields = {}): Transition {
  return transition('task-queued', { status: 'PENDING', queued: new Date(), ...fields });
}

export function backingOff(notBefore: Date, fields: Fields): Transition {
  return transition('task-retrying', { status: 'PENDING', notBefore, ...fields });
}

export function started(fields: Fields = {}): Transition {
  return transition('task-started', { status: 'STARTED', started: new Date(), ...fields });
}

export function claimed(fields: Fields): Transition {
  const { $unset = {}, ...start } = started(fields);
  const others = Object.fromEntries(Object.entries($unset).filter(([field]) => field !== 'queued'));
  return { ...start, $unset: others, $rename: { queued: 'waitedSince' }, $inc: { attempts: 1 } };
}

export function ended(status: keyof typeof END_EVENTS, fields: Fields = {}): Transition {
  const now = new Date();
  return transition(END_EVENTS[status], { status, ended: now, lastUsed: now, ...fields });
}

export function cancelled(message: string): Transition {
  return ended('CANCELLED', { failure: failureText({ code: 'canceled', type: 'Cancelled', message }) });
}

export function failureText(failure: MessageInitShape<typeof FailureSchema>): string {
  return toJsonString(FailureSchema, create(FailureSchema, failure));
}
