import { tagSubject } from '@ohmline/contracts';
import { createHash } from 'node:crypto';

/** A name may have any character, so the subject has its digest. */
export function subjectOfTag({ bucket, name }: { bucket: string; name: string }, tag: string): string {
  return tagSubject(bucket, createHash('sha256').update(`${name}@${tag}`).digest('hex').slice(0, 32));
}
