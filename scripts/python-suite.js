// Runs a suite of Python tests that has an environment of its own in the cache: `frameworks` or `clients`.

import { environmentWith, tool } from '@ohmline/harness';
import { spawnSync } from 'node:child_process';
import { delimiter, join, resolve } from 'node:path';

const [suite = '', ...pytestArgs] = process.argv.slice(2);

const bin = await environmentWith(suite, `python/requirements-${suite}.txt`);
const args = ['-m', 'pytest', resolve(`python/${suite.replace(/s$/, '')}_tests`), ...pytestArgs];
const env = {
  ...process.env,
  PATH: `${process.env.PATH}${delimiter}${bin}`,
  PYTHONPATH: resolve('python/src'),
  // uv compiles nothing, so without this each start would compile the libraries anew.
  PYTHONDONTWRITEBYTECODE: '',
  ...(suite === 'clients' && { GRPCURL: await tool('grpcurl') }),
};
process.exit(spawnSync(join(bin, 'python'), args, { stdio: 'inherit', env }).status ?? 1);
