import { PreconditionError, quote } from '@ohmline/contracts';
import { isVirtualDataset } from '@ohmline/metadata';
import type { ObjectRecord } from './object.repository.js';

/** Only a worker can call a handler. The SDKs answer this refusal with a task that does. */
export function spareHandler(object: ObjectRecord | null, override: 'replace' | 'force'): void {
  if (!object || !isVirtualDataset(object)) return;
  throw new PreconditionError(
    `${quote(object.name)} is a virtual dataset. Submit a task that calls its handler, or set ${override} to remove the handler.`,
  );
}
