// Runs the store's tests again, on stacks that keep every blob in an object store.

import { ObjectStoreServer } from '@ohmline/harness';
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';

const SPECS = ['store', 'tables', 'frames', 'table-files', 'archives', 'garbage', 'streams', 'small-writes'];
const PYTHON_TESTS = ['store', 'tables', 'files', 'streams'];
const COMMANDS = [
  ['npx', 'jest', ...SPECS.map((name) => `e2e/${name}.spec`)],
  ['node', 'scripts/python.js', 'pytest', ...PYTHON_TESTS.map((name) => `python/tests/test_${name}.py`)],
];

const folder = mkdtempSync(join(tmpdir(), 'ohmline-object-store-'));
const store = await ObjectStoreServer.plan(folder);
/** @type {import('@ohmline/harness').Program | undefined} */
let server;
try {
  await store.start((program) => (server = program));
  const settings = { ...store.variables, OHMLINE_INLINE_BLOB_BYTES: '0', OHMLINE_BLOBS_KEEP_DAYS: '0' };
  const env = { ...process.env, STACK_SETTINGS: JSON.stringify(settings) };
  for (const [command = '', ...args] of COMMANDS) {
    const before = new Set(await store.keys());
    const [status] = await once(spawn(command, args, { stdio: 'inherit', env }), 'exit');
    if (status !== 0) process.exitCode = 1;
    if ((await store.keys()).every((key) => before.has(key)))
      throw new Error('The tests have not used the object store.');
  }
} finally {
  await server?.stop('SIGKILL');
  rmSync(folder, { recursive: true });
}
