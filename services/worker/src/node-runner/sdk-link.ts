import { existsSync } from 'node:fs';
import { mkdir, symlink } from 'node:fs/promises';
import { createRequire } from 'node:module';
import { join } from 'node:path';

/** Lets the modules under a folder import 'ohmline', and get the very SDK that the runner uses. */
export async function linkSdk(folder: string): Promise<void> {
  const link = join(folder, 'node_modules', 'ohmline');
  await mkdir(join(link, '..'), { recursive: true });
  if (!existsSync(link))
    await symlink(join(createRequire(import.meta.url).resolve('@ohmline/client'), '../..'), link);
}
