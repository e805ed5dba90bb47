import { createHash } from 'node:crypto';
import { mkdtemp, rm, writeFile } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { pathToFileURL } from 'node:url';
import { linkSdk } from './sdk-link.js';

export type Exports = Record<string, unknown>;

/** Node cannot unload a module, so equal source is imported once. */
const bySource = new Map<string, Exports>();
let typeScriptSupport: Promise<unknown> | undefined;

export async function importSource(source: Uint8Array, extension: 'mjs' | 'mts' = 'mjs'): Promise<Exports> {
  const digest = createHash('sha256').update(source).digest('hex');
  const known = bySource.get(digest);
  if (known) return known;
  if (extension === 'mts') await supportTypeScript();
  const folder = await mkdtemp(join(tmpdir(), 'ohmline-script-'));
  try {
    const path = join(folder, `script.${extension}`);
    await Promise.all([writeFile(path, source), linkSdk(folder)]);
    const exports = (await import(pathToFileURL(path).href)) as Exports;
    bySource.set(digest, exports);
    return exports;
  } finally {
    await rm(folder, { recursive: true });
  }
}

/** The exports of an installed package. */
export async function importEntry(path: string): Promise<Exports> {
  return ((await import(pathToFileURL(path).href)) as { default: Exports }).default;
}

/** Loaded when it is first needed, because it starts a compiler. */
export function supportTypeScript(): Promise<unknown> {
  return (typeScriptSupport ??= Promise.all([
    import('tsx/esm/api').then(({ register }) => register({ tsconfig: false })),
    import('tsx/cjs/api').then(({ register }) => register()),
  ]));
}
