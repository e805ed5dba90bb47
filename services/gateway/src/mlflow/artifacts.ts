// MLflow's artifacts are files among the datasets, in their experiment's hidden folder.

import {
  asMessages,
  BlobService,
  type Bytes,
  bytesOf,
  ExperimentService,
  InvalidArgumentError,
  NotFoundError,
  pagesOf,
  quote,
  StoreService,
  TrackingService,
} from '@ohmline/contracts';
import { artifactsFolder, escapeName, PREFIXES, unescapeName } from '@ohmline/metadata';
import { present } from '@ohmline/service-kit';
import type { Upstream } from '../doors/upstream.js';
import type { Caller } from './caller.js';
import { recordOf } from './shapes.js';

const prefix = PREFIXES.datasets;

/** A path is `<experiment id>/<run id>/artifacts/...`, or has `models/<model id>` in place of the run. */
function locate(path: string): { experimentId: string; parts: string[]; name: string } {
  const [experimentId = '', ...parts] = path.split('/').filter((part) => part !== '' && part !== '.');
  // Clients write what they download to these paths.
  if (!/^[\da-f]{24}$/.test(experimentId) || parts.includes('..'))
    throw new InvalidArgumentError(
      `${quote(path)} is no artifact's path. Use one under a run's artifact URI.`,
    );
  return { experimentId, parts, name: artifactsFolder(experimentId) + escapeName(parts.join('/')) };
}

export async function putArtifact(
  path: string,
  body: Bytes,
  caller: Caller,
  upstream: Upstream,
): Promise<object> {
  const { experimentId, parts, name } = locate(path);
  await caller.call(ExperimentService.method.getExperiment, { id: experimentId });
  const { blob } = await upstream.send(BlobService.method.upload, asMessages(body), caller.identity);
  const { version } = present(
    (
      await caller.call(StoreService.method.put, {
        prefix,
        name,
        content: { case: 'file', value: present(blob).id },
      })
    ).metadata,
  );
  const [runId = '', , ...inner] = parts;
  const key = inner.join('/');
  if (runId !== 'models')
    await caller.call(TrackingService.method.log, {
      runId,
      records: [recordOf('artifact', key, { name: key, data: `${name}@${version}`, format: 'dataset' })],
    });
  return {};
}

export async function* getArtifact(
  path: string,
  caller: Caller,
  upstream: Upstream,
): AsyncGenerator<Uint8Array> {
  const { content, lease } = await caller.call(StoreService.method.get, { prefix, name: locate(path).name });
  if (content.case !== 'file')
    throw new NotFoundError(`There is no artifact ${quote(path)}. List the run's artifacts.`);
  yield* bytesOf(
    upstream.receive(BlobService.method.download, { blobId: content.value.id, lease }, caller.identity),
  );
}

export async function dropArtifacts(path: string, caller: Caller): Promise<object> {
  const { name } = locate(path);
  for (const each of [name, `${name}/*`])
    await caller.call(StoreService.method.drop, { prefix, name: each, force: true });
  return {};
}

/** What lies directly in a folder. */
export async function listArtifacts(
  path: string,
  caller: Caller,
): Promise<{ path: string; is_dir: boolean; file_size?: number }[]> {
  const folder = `${locate(path).name}/`.replace(/\/\/$/, '/');
  const sizes = new Map<string, number | undefined>();
  const pages = pagesOf((pageToken) =>
    caller.call(StoreService.method.list, {
      prefix,
      pattern: `${folder}*`,
      hidden: true,
      raw: true,
      pageToken,
    }),
  );
  for await (const page of pages) {
    for (const { name, file } of page.objects.filter((each) => each.name.startsWith(folder))) {
      const [first = '', ...deeper] = name.slice(folder.length).split('/');
      sizes.set(unescapeName(first), deeper.length > 0 ? undefined : Number(file?.size ?? 0));
    }
  }
  return [...sizes].map(([name, size]) => ({ path: name, is_dir: size === undefined, file_size: size }));
}
