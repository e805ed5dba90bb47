import { rm } from 'node:fs/promises';
import { join } from 'node:path';
import { cached, isCached, type Preparation } from './cache.js';
import { runTool, tryTool } from './tools.js';

export interface CondaPackage {
  name: string;
  version: string;
}

const folderOf = ({ name, version }: CondaPackage): string => `${name}-${version}`;

export async function canInstall(wanted: CondaPackage): Promise<boolean> {
  return isCached(folderOf(wanted)) || (await tryTool('micromamba', ['--version'])) !== undefined;
}

/**
 * Installs conda-forge's build into the cache. micromamba checks each download, and honours the user's mirrors.
 *
 * @returns The folder with its programs.
 */
export async function fromCondaForge(
  wanted: CondaPackage,
  remedy: string,
  preparation: Preparation,
): Promise<string> {
  const { name, version } = wanted;
  const folder = await cached(folderOf(wanted), preparation, async (target) => {
    preparation.progress(`Installing ${name} ${version} from conda-forge (once)`);
    // A root of its own keeps the downloads out of the user's, and lets them be removed.
    const root = join(target, 'downloads');
    const places = ['--root-prefix', root, '--prefix', join(target, 'environment')];
    const choice = ['--override-channels', '--channel', 'conda-forge', `${name}==${version}`];
    await runTool('micromamba', ['create', '--yes', ...places, ...choice], remedy, preparation.signal);
    await rm(root, { recursive: true, force: true });
  });
  return join(folder, 'environment', 'bin');
}
