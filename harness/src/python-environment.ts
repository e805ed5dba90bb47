import { cached, managedEnvironment } from '@ohmline/cli/stack';
import { execFileSync, spawnSync } from 'node:child_process';
import { createHash } from 'node:crypto';
import { readFileSync, realpathSync } from 'node:fs';
import { join } from 'node:path';
import { ROOT } from './program.js';
import { ALOUD } from './tools.js';

/**
 * A virtual environment in the cache, made once for each list of requirements. It has no SDK, and so
 * serves every checkout.
 * @returns Its folder of executables.
 */
export async function environmentWith(name: string, requirements: string): Promise<string> {
  const base = await managedEnvironment(ALOUD);
  const key = createHash('sha256').update(realpathSync(base));
  // A list may include the worker's.
  for (const list of [requirements, 'python/requirements.txt']) key.update(readFileSync(join(ROOT, list)));
  const folder = await cached(`${name}-${key.digest('hex').slice(0, 12)}`, ALOUD, (target) => {
    console.log(`Installing ${name} (once)`);
    execFileSync(base, ['-m', 'venv', target]);
    install(join(target, 'bin', 'python'), ['-r', requirements]);
    return Promise.resolve();
  });
  return join(folder, 'bin');
}

/** uv unpacks gigabytes in a fraction of pip's time. It is told pip's index, whose settings it does not read. */
function install(python: string, wanted: string[]): void {
  execFileSync(python, ['-m', 'pip', 'install', '--quiet', 'uv'], { stdio: 'inherit' });
  const configured = spawnSync(python, ['-m', 'pip', 'config', 'get', 'global.index-url'], {
    encoding: 'utf8',
  });
  const index = process.env.PIP_INDEX_URL || configured.stdout.trim();
  execFileSync(python, ['-m', 'uv', 'pip', 'install', '--quiet', '--no-cache', ...wanted], {
    cwd: ROOT,
    stdio: 'inherit',
    env: { UV_NATIVE_TLS: '1', ...(index && { UV_DEFAULT_INDEX: index }), ...process.env },
  });
}
