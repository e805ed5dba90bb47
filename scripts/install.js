// Installs the npm packages, unless those of this lock file are there already.

import { spawnSync } from 'node:child_process';
import { createHash } from 'node:crypto';
import { existsSync, readFileSync, writeFileSync } from 'node:fs';

const STAMP = 'node_modules/.installed-lock';

const [major = 0, minor = 0] = process.versions.node.split('.').map(Number);
if (major < 20 || (major === 20 && minor < 19)) {
  console.error(
    `Ohmline needs Node 20.19 or later, and this is ${process.versions.node}. Install a newer one.`,
  );
  process.exit(1);
}

const lock = createHash('sha256').update(readFileSync('package-lock.json')).digest('hex');
// As the "prepare" of npm's own install, there is nothing left to do.
if (['ci', 'install'].includes(process.env.npm_command ?? '')) writeFileSync(STAMP, lock);
if (!existsSync(STAMP) || readFileSync(STAMP, 'utf8') !== lock) {
  console.log('Installing npm packages');
  // Three packages declare Node 22 and work on 20; their warnings would only alarm.
  const { status } = spawnSync(
    'npm',
    ['ci', '--include=dev', '--ignore-scripts', '--no-audit', '--loglevel=error'],
    {
      stdio: 'inherit',
    },
  );
  if (status !== 0) process.exit(1);
  writeFileSync(STAMP, lock);
}
