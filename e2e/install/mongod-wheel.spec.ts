import { managedEnvironment } from '@ohmline/cli/stack';
import { Program } from '@ohmline/harness';
import { dirname } from 'node:path';
import { LocalStack } from '../support/local-stack.js';
import { fakeProgram } from '../support/packages.js';
import { scratchPath } from '../support/shared.js';

const stack = new LocalStack();
afterAll(() => stack.remove());

it("runs the main job on a wheel's mongod if conda-forge is out of reach, and keeps to that release", async () => {
  const micromamba = fakeProgram('micromamba', '[ "$1" = --version ] || { echo offline >&2; exit 1; }');
  const env = {
    OHMLINE_PYTHON: await managedEnvironment({ progress: console.log }),
    XDG_CACHE_HOME: scratchPath(''),
    PATH: `${dirname(micromamba)}:/usr/bin:/bin`,
  };
  const { code, stderr } = await stack.start(['up', '--detach', '--port', '0'], { env }).exited;
  expect([code, stderr]).toEqual([0, expect.stringMatching(/failed \(offline\).*Using mongod [67]\.0/)]);
  const job = new Program(process.execPath, ['examples/dist/main-job.js'], {
    env: { ...stack.env, ...stack.variables },
  });
  expect(await job.output()).toContain('REST: Gentoo');
  await stack.om('down');

  // A mongod of a later release would refuse the data.
  await stack.up();

  expect(await stack.om('models', 'list')).toContain('species');
}, 400_000);
