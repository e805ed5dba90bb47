import { existsSync, rmSync } from 'node:fs';
import { join } from 'node:path';
import { LocalStack } from './local-stack.ts';

export default async function tearDown() {
  const home = join(process.env.SCRATCH_FOLDER, 'shared-home');
  if (existsSync(home)) await new LocalStack({}, home).remove();
  rmSync(process.env.SCRATCH_FOLDER, { recursive: true, force: true });
}
