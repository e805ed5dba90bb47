import { cached, managedEnvironment } from '@ohmline/cli/stack';
import { execFileSync, spawnSync } from 'node:child_process';
import { createHash } from 'node:crypto';
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { ROOT } from './program.js';
import { ALOUD } from './tools.js';

/**
 * A virtual environment in the cache, made once for each list of requirements.
 * @returns Its folder of executables.
 */
export async function environmentWith(
  name: string,
  requirements: string,
  { sdk = false } = {},
): Promise<string> {
  const base = await managedEnvironment(ALOUD);
  // The SDK is installed as a link to this checkout, which the base's path stands for.
  const key = createHash('sha256')
    .update(base)
    .update(readFileSync(join(ROOT, requirements)))
    .digest('hex');
  const folder = await cached(`${name}-${key.slice(0, 12)}`, ALOUD, (target) => {
    console.log(`Installing ${name} (once)`);
    execFileSync(base, ['-m', 'venv', target]);
    install(join(target, 'bin', 'python'), ['-r', requirements, ...(sdk ? ['-e', 'python'] : [])]);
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
