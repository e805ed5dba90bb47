import type { ArchivedObject } from './archive-format.js';

export function blobIdsOf({ versions, generations }: ArchivedObject): string[] {
  const ofVersions = versions.flatMap(({ file, content }) => {
    if (content?.type === 'table') return content.blobIds;
    return content?.type === 'file' ? content.blobId : (file ?? []);
  });
  return [...new Set([...generations.flat().map((segment) => segment.blobId), ...ofVersions])];
}
