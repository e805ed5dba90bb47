import { execFile } from 'node:child_process';
import { existsSync } from 'node:fs';
import { readdir, readlink, rm } from 'node:fs/promises';
import { basename, join } from 'node:path';
import { changeTimeOf, isInUse } from './cache-folder.js';

const KEEP_UNUSED_MS = 30 * 86_400_000;
/** A builder has marked its new folder long before this. */
const KEEP_UNPUBLISHED_MS = 60_000;
const FOLDER_NAME = /^[\da-f]{32}-\w{6}$/;

/** In a folder of downloads. Environments have hard links to its files, so evicting them frees nothing while it stays. */
export const DOWNLOADS = 'downloads';

interface Candidate {
  path: string;
  link: string;
  isPublished: boolean;
  isDownloads: boolean;
  lastUsed: number;
}

/**
 * Removes what builds have abandoned and what has been unused for 30 days, and then the least recently used until
 * the cache fits. What is in use stays.
 * @returns The bytes that the cache takes afterwards.
 */
export async function evict(root: string, maxBytes: number): Promise<number> {
  const names = (await readdir(root)).filter((name) => FOLDER_NAME.test(name));
  const candidates = await Promise.all(names.map((name) => candidateAt(join(root, name))));
  for (const candidate of candidates.filter(isExpired)) await removeUnlessUsed(candidate);

  const published = candidates.filter((each) => each.isPublished && !isExpired(each));
  published.sort((a, b) => Number(b.isDownloads) - Number(a.isDownloads) || a.lastUsed - b.lastUsed);
  let bytes = await bytesOnDisk(root);
  for (const candidate of published)
    if (bytes > maxBytes && (await removeUnlessUsed(candidate))) bytes = await bytesOnDisk(root);
  return bytes;
}

export function removeFolder(path: string): Promise<void> {
  return rm(path, { recursive: true, force: true, maxRetries: 3 });
}

async function candidateAt(path: string): Promise<Candidate> {
  const link = path.slice(0, path.lastIndexOf('-'));
  return {
    path,
    link,
    isPublished: (await readlink(link).catch(() => '')) === basename(path),
    isDownloads: existsSync(join(path, DOWNLOADS)),
    lastUsed: await changeTimeOf(path),
  };
}

function isExpired({ isPublished, lastUsed }: Candidate): boolean {
  return lastUsed < Date.now() - (isPublished ? KEEP_UNUSED_MS : KEEP_UNPUBLISHED_MS);
}

/** A worker marks a folder and then checks its link. This does the reverse, so one of the two always notices the other. */
async function removeUnlessUsed({ path, link, isPublished }: Candidate): Promise<boolean> {
  if (await isInUse(path)) return false;
  if (isPublished) await rm(link, { force: true });
  if (await isInUse(path)) return false;
  await removeFolder(path);
  return true;
}

/** A file that has several hard links counts once. du also gives its sum when a file vanishes under it. */
function bytesOnDisk(folder: string): Promise<number> {
  return new Promise((resolve) =>
    execFile('du', ['-sk', `${folder}/`], (_error, output) => resolve(1024 * (parseInt(output) || 0))),
  );
}
