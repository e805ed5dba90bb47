import { existsSync } from 'node:fs';
import { mkdir } from 'node:fs/promises';
import { basename, join } from 'node:path';
import type { Ohmline, StoredFile } from '@ohmline/client';
import { messageOf, type Metadata, PreconditionError, quote } from '@ohmline/contracts';
import { KINDS, type PackageSource, parsePackageSource } from '@ohmline/metadata';
import { extract } from 'tar';
import type { Environment, Environments, Installation } from './environments.js';
import type { Installer } from './installer.js';
import { installFolder, installFromRegistry } from './npm.js';
import { installWithPip } from './pip.js';

const PIP_MANIFESTS = ['pyproject.toml', 'setup.py'];

export function isPackage(kind: string): boolean {
  return kind === KINDS.pipPackage || kind === KINDS.npmPackage || kind === KINDS.packageSource;
}

/** A spec such as a branch may mean other code later, so each put of one is installed anew. */
export function installPackage(
  stored: Metadata,
  om: Ohmline,
  environments: Environments,
  installation: Installation,
): Promise<Environment> {
  const { kind, file, uri, version } = stored;
  return file
    ? environments.provide(
        `${kind} ${file.id}`,
        (installer) => fromArchive(installer, stored, om),
        installation,
      )
    : environments.provide(
        `${uri} ${version}`,
        (installer) => fromSource(installer, parsePackageSource(uri)),
        installation,
      );
}

async function fromArchive(
  installer: Installer,
  { name, version, kind, kindMeta }: Metadata,
  om: Ohmline,
): Promise<Environment> {
  // pip reads a wheel's release and platform from its file name.
  const wheel = typeof kindMeta?.wheel === 'string' ? basename(kindMeta.wheel) : undefined;
  const archive = installer.path(wheel ?? 'package.tar');
  const folder = installer.path('source');
  await (await om.scripts.get<StoredFile>(`${name}@${version}`))?.save(archive);
  if (wheel) return installWithPip(installer, archive);
  await mkdir(folder);
  await extract({
    file: archive,
    cwd: folder,
    strip: 1,
    strict: true,
    preserveOwner: false,
    noMtime: true,
  }).catch((error: unknown) => {
    throw new PreconditionError(`Cannot unpack scripts/${name} (${messageOf(error)}). Put its folder again.`);
  });
  return kind === KINDS.pipPackage ? installWithPip(installer, folder) : installFolder(installer, folder);
}

async function fromSource(installer: Installer, source: PackageSource): Promise<Environment> {
  if (source.type !== 'git')
    return source.type === 'npm'
      ? installFromRegistry(installer, source)
      : installWithPip(installer, source.spec, source.name);
  const { url, ref, subdirectory } = source;
  await installer.run('git clone', ['git', 'clone', '--quiet', '--', url, 'source']);
  if (ref) await installer.run('git checkout', ['git', '-C', 'source', 'checkout', '--quiet', ref, '--']);
  const folder = installer.path('source', subdirectory);
  if (PIP_MANIFESTS.some((file) => existsSync(join(folder, file)))) return installWithPip(installer, folder);
  if (existsSync(join(folder, 'package.json'))) return installFolder(installer, folder);
  throw new PreconditionError(
    `The repository has no pyproject.toml, setup.py or package.json in ${quote(subdirectory || '.')}. Name its folder as #subdirectory=.`,
  );
}
