import { existsSync, statSync } from 'node:fs';
import { readFile } from 'node:fs/promises';
import { basename, dirname, extname, join, resolve } from 'node:path';
import { concatBytes, InvalidArgumentError } from '@ohmline/contracts';
import { KINDS } from '@ohmline/metadata';

/** In order of preference, for a folder that has several. */
const MANIFESTS = new Map<string, string>([
  ['pyproject.toml', KINDS.pipPackage],
  ['setup.py', KINDS.pipPackage],
  ['package.json', KINDS.npmPackage],
]);
const FILES = new Map<string, string>([
  ['.py', KINDS.pythonScript],
  ['.r', KINDS.rScript],
  ['.whl', KINDS.pipPackage],
  ['.gz', KINDS.pipPackage],
  ['.tgz', KINDS.npmPackage],
]);
/** Hidden files hold secrets and history, and the rest is made again by an install. */
const LEFT_OUT = /^(?:\..+|node_modules|__pycache__|.*\.egg-info)$/;

export interface Packaged {
  bytes: Uint8Array;
  kind?: string;
  kindMeta?: Record<string, unknown>;
}

/** A folder, or the manifest in one, becomes an archive. Any other file stays as it is. */
export async function packagePath(path: string): Promise<Packaged> {
  const named = MANIFESTS.get(basename(path));
  if (named) return { bytes: await archive(dirname(path)), kind: named };
  if (statSync(path).isDirectory()) {
    const [, kind] = [...MANIFESTS].find(([file]) => existsSync(join(path, file))) ?? [];
    if (kind) return { bytes: await archive(path), kind };
    throw new InvalidArgumentError(
      `${path} is no package. Add a pyproject.toml, a setup.py or a package.json.`,
    );
  }
  const extension = extname(path).toLowerCase();
  return {
    bytes: await readFile(path),
    kind: FILES.get(extension),
    kindMeta: extension === '.whl' ? { wheel: basename(path) } : {},
  };
}

/** Equal folders give equal bytes, so a worker installs them once. */
async function archive(folder: string): Promise<Uint8Array> {
  const { create } = await import('tar');
  const cwd = resolve(folder);
  const filter = (path: string): boolean =>
    !LEFT_OUT.test(basename(path)) && !existsSync(join(cwd, path, 'pyvenv.cfg'));
  return concatBytes(
    create({ cwd, prefix: 'package', filter, follow: true, portable: true, noMtime: true, strict: true }, [
      '.',
    ]),
  );
}
