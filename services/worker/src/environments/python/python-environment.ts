import { symlink, writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import type { Installer } from '../installer.js';
import type { PythonLock } from '../lock.js';
import { type Needs, ofType } from '../needs.js';
import type { OwnPackage } from '../own-packages.js';
import { nameIn, resolvePython, urlVariables } from './resolution.js';
import { MissingPythonError, Uv } from './uv.js';
import { provideWheel } from './wheels.js';
import { describeWorkerPython, type Interpreter } from './worker-python.js';

export interface PythonEnvironment {
  /** Unset if the worker's own has every locked release. */
  interpreter?: string;
  /** Where that interpreter has the releases that the worker lacks. */
  dependencies?: string;
  /** The own packages, each in a folder that goes before those. */
  own: { name: string; folder: string }[];
  /** Whether an own package takes the place of one of the worker's, which a warm runner may have imported. */
  replacesPackages: boolean;
}

export async function lockPython(needs: Needs, own: OwnPackage[], installer: Installer): Promise<PythonLock> {
  const uv = await uvFor(needs, installer);
  const version = requiredVersion(needs) ?? uv.worker.version;
  return resolvePython(needs, own, await uv.interpreter(version, installer), uv, installer);
}

export async function installPython(
  lock: PythonLock,
  needs: Needs,
  own: OwnPackage[],
  installer: Installer,
): Promise<PythonEnvironment> {
  const uv = await uvFor(needs, installer);
  const { worker } = uv;
  const python = await uv
    .interpreter(requiredVersion(needs) ?? lock.version, installer)
    .catch((error: unknown) => {
      // The lock has the release of whichever worker came first. Nobody has asked for it, so this worker's will do.
      if (error instanceof MissingPythonError && requiredVersion(needs) === undefined) return worker;
      throw error;
    });
  const isInstalled = (pin: string): boolean =>
    python === worker && pin.endsWith(`==${worker.packages.get(nameIn(pin))?.version}`);
  const missing = lock.packages.filter((pin) => !isInstalled(pin));
  const [venv, wheels] = await Promise.all([
    missing.length > 0 ? provideVenv(missing, python, uv, installer) : {},
    Promise.all(own.map((each) => provideWheel(each, python, uv, installer))),
  ]);
  return { ...venv, own: wheels, replacesPackages: wheels.some(({ name }) => worker.packages.has(name)) };
}

/** Pickled code runs only on the release that saved it. */
function requiredVersion(needs: Needs): string | undefined {
  return ofType(needs, 'python')[0]?.version ?? needs.savedWith.python;
}

async function uvFor(needs: Needs, { cache }: Installer): Promise<Uv> {
  const indexes = ofType(needs, 'index').filter(({ option }) => option !== '--registry');
  return new Uv(await describeWorkerPython(cache.settings), indexes);
}

/** With the worker's release of Python, it sees the worker's packages behind its own. With another, it sees only the SDK. */
function provideVenv(
  pins: string[],
  python: Interpreter,
  uv: Uv,
  { cache, installation }: Installer,
): Promise<Pick<PythonEnvironment, 'interpreter' | 'dependencies'>> {
  const { worker, indexes } = uv;
  async function install(installer: Installer): Promise<{ interpreter: string; dependencies: string }> {
    const interpreter = installer.path('venv', 'bin', 'python');
    const dependencies = installer.path('venv', 'lib', `python${python.version}`, 'site-packages');
    const create = ['venv', '--no-project', `--python=${python.path}`, 'venv'];
    await uv.run(installer, 'Making a Python environment', create, { isQuiet: true });
    await writeFile(installer.path('requirements.txt'), pins.join('\n'));
    const flags = [
      '--no-deps',
      `--python=${interpreter}`,
      '--requirements=requirements.txt',
      ...(await uv.indexFlags(installer)),
    ];
    await uv.run(installer, 'Installing the requirements', ['pip', 'install', ...flags], {
      variables: urlVariables(pins, installer),
    });
    if (python === worker) await writeFile(join(dependencies, 'worker.pth'), worker.folders.join('\n'));
    else if (worker.sdk) await symlink(worker.sdk, join(dependencies, 'ohmline'));
    return { interpreter, dependencies };
  }
  return cache.provide(
    ['venv', pins, indexes, python.path, python.version, worker.folders],
    install,
    installation,
  );
}
