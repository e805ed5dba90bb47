import { cached, managedEnvironment, serverBinary } from '@ohmline/cli/stack';
import { createHash } from 'node:crypto';
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { Program, ROOT } from '../program.js';
import { ALOUD } from '../tools.js';

/** What stands in for the images. */
export interface ImageContent {
  /** Where the images' paths lie here. */
  paths: Record<string, string>;
  /** The other images' programs. */
  servers: Record<'nats' | 'mongo', string>;
}

/** Runs the Dockerfile's scripts. */
export async function imageContent(folder: string): Promise<ImageContent> {
  const key = createHash('sha256')
    .update(readFileSync(join(ROOT, 'python/requirements.txt')))
    .digest('hex')
    .slice(0, 12);
  // The libraries stay in the cache. The script installs the SDK afresh each time.
  const app = join(folder, 'app');
  const python = await cached(`image-python-${key}`, ALOUD, () => Promise.resolve());
  await Promise.all([
    new Program(process.execPath, ['k8s/dist/assemble.js', app]).output(),
    new Program('sh', ['k8s/install-python.sh', python]).output(),
  ]);
  const base = await managedEnvironment(ALOUD);
  const servers = {
    nats: (await serverBinary('nats-server', base, ALOUD)).command,
    mongo: (await serverBinary('mongod', base, ALOUD)).command,
  };
  return { paths: { '/opt/ohmline/app': app, '/opt/ohmline/python': python }, servers };
}
