/** S3's own limit for one upload. */
export const MAX_PARTS = 10_000;

const MEBIBYTE = 2 ** 20;
const MIN_PART_BYTES = 8 * MEBIBYTE;
/** S3 holds no larger object. */
export const MAX_BLOB_BYTES = 5 * 2 ** 40;

/** Whom a URL is for. Tasks run beside the services, and so use their address of the object store. */
export type Audience = 'tasks' | 'clients';

/** @param size 0 if it is not known. */
export function partBytesFor(size: number): number {
  return Math.max(MIN_PART_BYTES, Math.ceil(size / MAX_PARTS / MEBIBYTE) * MEBIBYTE);
}
