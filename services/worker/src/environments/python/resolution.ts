import { readFile, writeFile } from 'node:fs/promises';
import { pathToFileURL } from 'node:url';
import { normalizedName, variablesIn } from '@ohmline/metadata';
import type { Variables } from '../../runners/protocol.js';
import { type Installer, unlessToolFailed } from '../installer.js';
import type { PythonLock } from '../lock.js';
import { type Needs, ofType } from '../needs.js';
import type { OwnPackage } from '../own-packages.js';
import { provideStubs } from './stubs.js';
import type { Uv } from './uv.js';
import { provideWheel } from './wheels.js';
import type { Interpreter } from './worker-python.js';

/** The runner imports these, so they are resolved with the requirements and fit them. Those that the worker lacks are left out. */
const RUNNER_PACKAGES = { cloudpickle: '>=3.0', pyarrow: '>=16', pandas: '', 'scikit-learn': '' };
const USER_IN_URL = /(?<=:\/\/)(?:[^/\s]*@)?/;

/** Where the requirements leave a choice, it keeps the releases that a model was saved with, and then the worker's. */
export async function resolvePython(
  needs: Needs,
  own: OwnPackage[],
  python: Interpreter,
  uv: Uv,
  installer: Installer,
): Promise<PythonLock> {
  const { worker } = uv;
  const specs = ofType(needs, 'pypi');
  const [links, wheels] = await Promise.all([
    python === worker ? provideStubs(worker, installer).then((folder) => [folder]) : [],
    Promise.all(
      own.map(async (each) => ({
        ...(await provideWheel(each, python, uv, installer)),
        extras: each.extras,
      })),
    ),
  ]);
  const savedWith = Object.entries(needs.savedWith).map(
    ([name, version = '']) => [normalizedName(name), version] as const,
  );
  const runnerPackages = Object.entries(RUNNER_PACKAGES).filter(([name]) => worker.packages.has(name));
  const lines = [
    ...specs.map(({ spec }) => spec),
    ...wheels.flatMap(({ name, extras, path }) =>
      path ? `${name}[${extras.join()}] @ ${pathToFileURL(path).href}` : [],
    ),
    ...runnerPackages.map((pair) => pair.join('')),
    ...(needs.isNotebook ? ['ipykernel'] : []),
    // What a model's pickle names is locked too, though nobody has listed it.
    ...savedWith.map(([name]) => name).filter((name) => worker.packages.has(name)),
  ];
  const preferred = new Map([...worker.packages.values()].map(({ name, version }) => [name, version]));
  for (const [name, version] of savedWith) preferred.set(name, version);
  await writeFile(installer.path('requirements.in'), lines.join('\n'));
  // The SDK is always the worker's own.
  await writeFile(installer.path('excluded.txt'), 'ohmline');

  async function compile(flags: string[], isQuiet: boolean): Promise<string[]> {
    // uv keeps the releases that it finds in the file that it is about to write.
    await writeFile(installer.path('lock.txt'), [...preferred].map((pair) => pair.join('==')).join('\n'));
    const args = [
      ...['pip', 'compile', 'requirements.in', '--output-file=lock.txt', '--excludes=excluded.txt'],
      ...['--no-header', '--no-annotate', '--no-sources', `--python=${python.path}`],
      ...new Set([...(await uv.indexFlags(installer)), ...flags]),
      ...wheels.flatMap(({ name, path }) => (path ? `--no-emit-package=${name}` : [])),
    ];
    await uv.run(installer, 'Resolving the requirements', args, {
      links,
      isQuiet,
      variables: urlVariables(lines, installer),
    });
    const pins = (await readFile(installer.path('lock.txt'), 'utf8'))
      .split('\n')
      .filter((line) => /^\w/.test(line));
    return pins.map((pin) =>
      withUserOf(specs.find(({ name }) => normalizedName(name) === nameIn(pin))?.spec, pin),
    );
  }

  // The first try asks no index. A loose spec is not answered from earlier downloads, because it means the newest release.
  const isPinned = specs.every(({ spec }) => /^[^;]*==[^*]*$/.test(spec));
  const quick = await compile([isPinned ? '--offline' : '--no-index'], true).catch(unlessToolFailed);
  const isAsSaved = savedWith.every(([name, version]) =>
    quick?.every((pin) => nameIn(pin) !== name || pin.endsWith(`==${version}`)),
  );
  return { version: python.version, packages: quick && isAsSaved ? quick : await compile([], false) };
}

export function nameIn(pin: string): string {
  return normalizedName(/^[\w.-]*/.exec(pin)?.[0] ?? '');
}

/** uv puts these into the URLs of a requirements file as they are, so they are encoded for it. */
export function urlVariables(lines: readonly string[], installer: Installer): Variables {
  return Object.fromEntries(
    lines.flatMap(variablesIn).map((name) => [name, installer.expand(`/\${${name}}`).slice(1)]),
  );
}

/** A lock names the variable of a password as the requirement did, and never has its value. */
function withUserOf(spec: string | undefined, pin: string): string {
  return pin.replace(USER_IN_URL, () => USER_IN_URL.exec(spec ?? '')?.[0] ?? '');
}
