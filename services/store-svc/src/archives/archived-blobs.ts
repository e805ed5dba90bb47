import { packageBlobsOf } from '../catalog/stored-environment.js';
import type { ArchivedObject } from './archive-format.js';

export function blobIdsOf({ versions, generations }: ArchivedObject): string[] {
  const ofVersions = versions.flatMap(({ file, content }) => {
    if (content?.type === 'table') return content.blobIds;
    return content?.type === 'file' ? content.blobId : (file ?? []);
  });
  const ofSegments = generations.flat().map((segment) => segment.blobId);
  return [...new Set([...ofSegments, ...ofVersions, ...versions.flatMap(packageBlobsOf)])];
}
