// Runs a suite of Python tests that has an environment of its own in the cache: `frameworks` or `clients`.

import { environmentWith, tool } from '@ohmline/harness';
import { spawnSync } from 'node:child_process';
import { delimiter, dirname, join, resolve } from 'node:path';

const [suite = '', ...pytestArgs] = process.argv.slice(2);

const bin = await environmentWith(suite, `python/requirements-${suite}.txt`);
const args = ['-m', 'pytest', resolve(`python/${suite.replace(/s$/, '')}_tests`), ...pytestArgs];
// One test asks for a release of Python that is not the worker's.
const otherPython = suite === 'frameworks' ? [dirname(await tool('python3.12'))] : [];
const env = {
  ...process.env,
  PATH: [process.env.PATH, bin, ...otherPython].join(delimiter),
  PYTHONPATH: resolve('python/src'),
  // uv compiles nothing, so without this each start would compile the libraries anew.
  PYTHONDONTWRITEBYTECODE: '',
  ...(suite === 'clients' && { GRPCURL: await tool('grpcurl') }),
};
process.exit(spawnSync(join(bin, 'python'), args, { stdio: 'inherit', env }).status ?? 1);
