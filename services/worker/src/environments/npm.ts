import { existsSync } from 'node:fs';
import { readFile, writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import { messageOf, PreconditionError } from '@ohmline/contracts';
import { linkSdk } from '../node-runner/sdk-link.js';
import type { Environment, Environments, Installation } from './environments.js';
import type { Installer } from './installer.js';

const ONNX_RUNTIME = { name: 'onnxruntime-node', spec: 'onnxruntime-node@1.31.1' };
const INSTALL = ['npm', 'install', '--no-audit', '--no-fund', '--no-update-notifier'];
const USUAL_ENTRIES = ['index', 'src/index'].flatMap((path) =>
  ['js', 'mjs', 'cjs', 'ts', 'mts'].map((end) => `${path}.${end}`),
);

interface Manifest {
  name?: string;
  main?: string;
  exports?: unknown;
  scripts?: { build?: string };
}

/** @param options Further flags for npm. */
export async function installFromRegistry(
  installer: Installer,
  { name, spec }: { name: string; spec: string },
  options: string[] = [],
): Promise<Environment> {
  await writeFile(installer.path('package.json'), '{}');
  await installer.run('npm install', [...INSTALL, ...options, '--', spec]);
  return withEntry(installer, installer.folder, name);
}

export async function installFolder(installer: Installer, folder: string): Promise<Environment> {
  const manifest = await readManifest(folder);
  const exists = (path: string): boolean => existsSync(join(folder, path));
  const needsBuild = manifest.scripts?.build !== undefined && !mainFilesOf(manifest).some(exists);
  await installer.run('npm install', [...INSTALL, needsBuild ? '--include=dev' : '--omit=dev'], folder);
  if (needsBuild) await installer.run('npm run build', ['npm', 'run', 'build'], folder);
  // Inside a package, its own name leads to its exports.
  if (manifest.exports && manifest.name) return withEntry(installer, folder, manifest.name);
  const main = mainFilesOf(manifest).find(exists);
  if (main) return withEntry(installer, folder, `./${main}`);
  throw new PreconditionError('The package has no module to run. Name one as "main" in its package.json.');
}

/** Its install script would download a CUDA build from outside the registry. */
export async function installOnnxRuntime(
  environments: Environments,
  installation: Installation,
): Promise<string> {
  const build = (installer: Installer): Promise<Environment> =>
    installFromRegistry(installer, ONNX_RUNTIME, ['--ignore-scripts']);
  return (await environments.provide(ONNX_RUNTIME.spec, build, installation)).entry;
}

async function readManifest(folder: string): Promise<Manifest> {
  try {
    return Object(JSON.parse((await readFile(join(folder, 'package.json'), 'utf8')).trim())) as Manifest;
  } catch (error) {
    throw new PreconditionError(
      `Cannot read its package.json (${messageOf(error)}). Correct it, and put it again.`,
    );
  }
}

function mainFilesOf({ main, exports }: Manifest): string[] {
  const leaves = (value: unknown): string[] =>
    typeof value === 'string' ? [value] : Object.values(Object(value) as object).flatMap(leaves);
  if (exports) return leaves(exports).filter((path) => !path.endsWith('.json'));
  return main ? [main, `${main}.js`] : USUAL_ENTRIES;
}

/** A module that Node resolves from inside the folder, and that hides whether the package is CommonJS. */
async function withEntry(installer: Installer, folder: string, specifier: string): Promise<Environment> {
  const entry = join(folder, '.ohmline-entry.mjs');
  await writeFile(
    entry,
    `import * as all from ${JSON.stringify(specifier)};\nexport default { ...all.default, ...all };\n`,
  );
  await linkSdk(installer.folder);
  return { runner: { language: 'node' }, entry, packages: folder };
}
