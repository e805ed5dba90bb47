import { buildRelease, cleanEnvironment, Program, ROOT } from '@ohmline/harness';
import { join } from 'node:path';

/** The release's checkout, with its own command, SDKs and Python environment. */
export async function openRelease() {
  const folder = await buildRelease();
  const node = (args, env = {}) =>
    new Program(process.execPath, args, { cwd: folder, env: { ...cleanEnvironment(), ...env } });
  const evaluate = (code, env?) => node(['--input-type=module', '-e', code], env).output();
  const findPython = `import { managedEnvironment } from '@ohmline/cli/stack';
    process.stdout.write(await managedEnvironment({ progress() {} }));`;
  return {
    folder,
    node,
    evaluate,
    om: join(folder, 'apps/cli/bin/om.js'),
    python: await evaluate(findPython),
  };
}

/** Runs one of this folder's programs with the SDK that `python` has. */
export function runPython(python, program, env, ...args) {
  return new Program(python, [program, ...args], { cwd: join(ROOT, 'e2e/upgrade'), env }).output();
}

/** The main job of the checkout in `folder`, in both languages and with that checkout's SDKs. */
export function mainJobs({ folder, python }, env) {
  const run = (command, example) =>
    new Program(command, [example], {
      cwd: folder,
      env: { ...env, OHMLINE_PYTHON: python, OHMLINE_BUCKET: example.replace(/\W/g, '-') },
    }).output();
  return Promise.all([
    run(python, 'examples/main_job.py'),
    run(process.execPath, 'examples/dist/main-job.js'),
  ]);
}

export const MAIN_JOBS_OUTPUT = Array(2).fill(
  expect.stringMatching(
    /Imported 344 Palmer penguins[^]*Accuracy on 69 held-out rows: (?:1\.000|0\.9)[^]*REST: Gentoo/,
  ),
);
