import { readFile } from 'node:fs/promises';
import type { Environment } from './environments.js';
import type { Installer } from './installer.js';

/**
 * Makes an environment that sees the worker's own packages behind its own. So pip installs only what is
 * missing or wanted in another release, and the runner still finds the SDK. The standard library is not
 * listed, because pip hides what is listed from a build.
 */
const CREATE = `
import os, pathlib, sys, venv
venv.create("venv", symlinks=True)
packages = next(pathlib.Path("venv").resolve().glob("lib/python*/site-packages"))
own = [path for path in sys.path if path and ("-packages" in path or not path.startswith(os.path.dirname(os.__file__)))]
(packages / "worker.pth").write_text("\\n".join(own))
pathlib.Path("packages.txt").write_text(str(packages))
`;

interface Report {
  install: { requested: boolean; metadata: { name: string } }[];
}

/**
 * @param target A requirement, or an absolute path.
 * @param name Of a requirement, which pip does not report if the worker has it already.
 */
export async function installWithPip(installer: Installer, target: string, name = ''): Promise<Environment> {
  await installer.run('Making a Python environment', [installer.settings.python, '-c', CREATE]);
  const python = installer.path('venv', 'bin', 'python');
  const options = ['--no-input', '--disable-pip-version-check', '--progress-bar=off', '--report=report.json'];
  await installer.run('pip install', [python, '-m', 'pip', 'install', ...options, '--', target]);
  const { install } = JSON.parse(await readFile(installer.path('report.json'), 'utf8')) as Report;
  return {
    runner: { language: 'python', python },
    entry: install.find(({ requested }) => requested)?.metadata.name ?? name,
    packages: await readFile(installer.path('packages.txt'), 'utf8'),
  };
}
