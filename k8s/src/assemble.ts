// Copies what the services need at run time from a built checkout: `node k8s/dist/assemble.js <folder>`.

import { cpSync, existsSync, readFileSync } from 'node:fs';
import { basename, dirname, join } from 'node:path';
import { fileURLToPath } from 'node:url';

const ROOT = fileURLToPath(new URL('../../', import.meta.url));
const SHIPPED = /^(?:libs|services|apps)\//;
const WORKSPACE_PARTS = ['package.json', 'dist', 'bin', 'python', 'r'];

interface Locked {
  dev?: boolean;
  link?: boolean;
  resolved?: string;
}

function partsOf(path: string, { dev, link, resolved = '' }: Locked): string[] {
  if (link) return SHIPPED.test(resolved) ? [path] : [];
  if (path.includes('node_modules/')) return dev ? [] : [path];
  return SHIPPED.test(path) ? WORKSPACE_PARTS.map((part) => join(path, part)) : [];
}

const [target] = process.argv.slice(2);
if (!target) throw new Error('Name the folder to fill.');
const { packages } = JSON.parse(readFileSync(join(ROOT, 'package-lock.json'), 'utf8')) as {
  packages: Record<string, Locked>;
};
// The lock also lists other platforms' packages, which are not installed.
const parts = Object.entries(packages)
  .flatMap(([path, locked]) => partsOf(path, locked))
  .filter((path) => existsSync(join(ROOT, path)));
for (const part of ['LICENSE', ...parts]) {
  const source = join(ROOT, part);
  // A nested package has an entry of its own.
  const filter = (path: string): boolean => dirname(path) !== source || basename(path) !== 'node_modules';
  cpSync(source, join(target, part), { recursive: true, verbatimSymlinks: true, filter });
}
