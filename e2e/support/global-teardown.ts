import { existsSync, rmSync } from 'node:fs';
import { LocalStack, sharedHome } from './local-stack.ts';

export default async function tearDown() {
  const home = sharedHome();
  if (existsSync(home)) await new LocalStack({}, home).remove();
  rmSync(process.env.SCRATCH_FOLDER, { recursive: true, force: true });
}
