import { PreconditionError, quote } from '@ohmline/contracts';
import { PREFIXES } from '@ohmline/metadata';
import type { VersionRecord } from '../catalog/version.repository.js';
import type { FitBasis } from './fit.repository.js';

type Version = Pick<VersionRecord, 'id' | 'origin'>;

/** The version that a user put, and from which this one descends by fits. */
export function originOf({ id, origin }: Version): string {
  return origin ?? id;
}

/** Another fit of the same estimator has stored the latest version, and this one can go on from there. */
export function mustRepeat(basis: FitBasis, latest: Version): boolean {
  return basis.isRepeatable && latest.id !== basis.latest && originOf(latest) === basis.origin;
}

/** Whether a newer version stays the latest. A result that must be computed again is refused. */
export function isSuperseded(basis: FitBasis, latest: Version, name: string): boolean {
  if (!mustRepeat(basis, latest)) return latest.id !== basis.latest;
  throw new PreconditionError(
    `Another fit has stored a version of ${quote(PREFIXES.models + name)} meanwhile. Repeat the partial_fit on that one.`,
  );
}

export function droppedDuringFit(name: string): string {
  return (
    `${quote(PREFIXES.models + name)} was dropped or replaced by an import while it was being fitted, ` +
    'so nothing is stored. Put the model if it is missing, and fit it again.'
  );
}
