import { isUtf8 } from 'node:buffer';
import { createHash } from 'node:crypto';

/**
 * Whether a call is in the candidate's share. A key has a fixed place between 0 and 100, so it stays in a share that grows.
 * That place differs for each candidate, so the same callers do not bear the risk of every rollout.
 */
export function isInShare(percent: number, candidate: string, routingKey: string | undefined): boolean {
  const place = routingKey
    ? createHash('sha256').update(candidate).update(bytesOf(routingKey)).digest().readUInt32BE() / 2 ** 32
    : Math.random();
  return place * 100 < percent;
}

/** Node reads an HTTP header as Latin-1, and a key must have the same place there as in a message. */
function bytesOf(key: string): Buffer {
  const raw = Buffer.from(key, 'latin1');
  return raw.toString('latin1') === key && isUtf8(raw) ? raw : Buffer.from(key);
}
