// Runs a suite of Python tests that has an environment of its own in the cache: `frameworks` or `clients`.

import { environmentWith } from '@ohmline/harness';
import { execFileSync, spawnSync } from 'node:child_process';
import { delimiter, join, resolve } from 'node:path';

const GRPCURL = 'github.com/fullstorydev/grpcurl/cmd/grpcurl@v1.9.4';
const [suite = '', ...pytestArgs] = process.argv.slice(2);

function addGrpcurl(/** @type {string} */ bin) {
  if (suite === 'clients' && spawnSync('grpcurl', ['-version']).error)
    execFileSync('go', ['install', GRPCURL], { stdio: 'inherit', env: { ...process.env, GOBIN: bin } });
}

const bin = await environmentWith(suite, `python/requirements-${suite}.txt`, {
  sdk: true,
  complete: addGrpcurl,
});
const args = ['-m', 'pytest', resolve(`python/${suite.replace(/s$/, '')}_tests`), ...pytestArgs];
const env = { ...process.env, PATH: `${process.env.PATH}${delimiter}${bin}` };
process.exit(spawnSync(join(bin, 'python'), args, { stdio: 'inherit', env }).status ?? 1);
