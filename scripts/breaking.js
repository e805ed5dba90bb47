// Checks that the contract still fits a release: `npm run breaking [-- <commit or tag>]`. The default is the last one.

import { checkHasRelease, RELEASED_COMMIT } from '@ohmline/harness';
import { spawnSync } from 'node:child_process';

const [release = RELEASED_COMMIT] = process.argv.slice(2);
if (release === RELEASED_COMMIT) checkHasRelease();
const args = ['breaking', 'libs/contracts', '--against', `.git#ref=${release},subdir=libs/contracts`];
process.exit(spawnSync('buf', args, { stdio: 'inherit' }).status ?? 1);
