// Turns a container of a pod into a local process's command and environment.

import type { CoreV1Api, KubeConfig, V1Container, V1EnvVar, V1Pod, V1Volume } from '@kubernetes/client-node';
import { mkdirSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { kubeconfigText } from './addresses.js';
import type { ImageContent } from './image-content.js';

const ACCOUNT_MOUNT = '/var/run/secrets/kubernetes.io/serviceaccount';

export interface Node {
  api: CoreV1Api;
  config: KubeConfig;
  folder: string;
  images: ImageContent;
  /** Their addresses, by name. */
  services: Map<string, string>;
}

export interface Launch {
  command: string[];
  env: Record<string, string>;
}

/** Its name is the kubelet's reason for a container that does not start. */
export class StartError extends Error {
  constructor(
    override readonly name: string,
    message: string,
  ) {
    super(message);
  }
}

export async function launchOf(
  pod: V1Pod,
  container: V1Container,
  address: string,
  node: Node,
): Promise<Launch> {
  const { entrypoint, env: imageEnv } = imageOf(container.image ?? '', node.images);
  const paths = new Map(Object.entries(node.images.paths));
  for (const { name, mountPath } of container.volumeMounts ?? [])
    paths.set(
      mountPath,
      await mount(pod, pod.spec?.volumes?.find((each) => each.name === name) ?? { name }, node),
    );
  const localize = (text: string): string =>
    text
      .replace(
        new RegExp(`(?<=^|[ =])(?:${[...paths.keys()].join('|')})(?=$|[ /])`, 'g'),
        (path) => paths.get(path) ?? path,
      )
      .replace(/(?<=^|=)(?:0\.0\.0\.0|127\.0\.0\.1)(?=$| )/g, address)
      .replace(/(?<=[/@])[a-z-]+(?=:\d)/g, (name) => node.services.get(name) ?? name);

  const env: Record<string, string> = {
    PATH: [dirname(node.images.servers.mongo), dirname(process.execPath), '/usr/bin', '/bin'].join(':'),
  };
  const expand = (text: string): string =>
    text.replace(/\$\((\w+)\)/g, (whole, name: string) => env[name] ?? whole);
  for (const variable of [...imageEnv, ...(container.env ?? [])])
    env[variable.name] = expand(localize(await valueOf(variable, pod, node)));
  const account = paths.get(ACCOUNT_MOUNT);
  if (account) env.KUBECONFIG = join(account, 'kubeconfig');
  // Nothing is localized twice, because a local path may itself begin with a mount's, such as /tmp.
  const local = (words?: string[]): string[] | undefined => words?.map(localize).map(expand);
  return { command: [...(local(container.command) ?? entrypoint), ...(local(container.args) ?? [])], env };
}

function imageOf(image: string, { servers }: ImageContent): { entrypoint: string[]; env: V1EnvVar[] } {
  const [, name] = /^(?:ohmline\/)?(services|worker|worker-gpu|nats|mongo):/.exec(image) ?? [];
  if (!name) throw new StartError('ErrImagePull', `failed to pull image "${image}": not found`);
  const env = name.startsWith('worker')
    ? [{ name: 'OHMLINE_PYTHON', value: '/opt/ohmline/python/bin/python' }]
    : [];
  return { entrypoint: name === 'nats' ? [servers.nats] : [], env };
}

async function valueOf(
  { value = '', valueFrom: { secretKeyRef, fieldRef } = {} }: V1EnvVar,
  pod: V1Pod,
  node: Node,
): Promise<string> {
  if (fieldRef)
    return String(
      fieldRef.fieldPath
        .split('.')
        .reduce<unknown>((inner, name) => Reflect.get(Object(inner) as object, name), pod),
    );
  if (!secretKeyRef) return value;
  const { name = '', key } = secretKeyRef;
  const found = (await secretOf(name, pod, node))[key];
  if (found === undefined)
    throw new StartError('CreateContainerConfigError', `couldn't find key ${key} in Secret ${name}`);
  return found;
}

async function secretOf(name: string, { metadata }: V1Pod, { api }: Node): Promise<Record<string, string>> {
  const { data = {} } = await api
    .readNamespacedSecret({ name, namespace: metadata?.namespace ?? '' })
    .catch(() => ({ data: undefined }));
  return Object.fromEntries(
    Object.entries(data).map(([key, value]) => [key, Buffer.from(value, 'base64').toString()]),
  );
}

async function mount(pod: V1Pod, volume: V1Volume, node: Node): Promise<string> {
  const claim = volume.persistentVolumeClaim?.claimName;
  const folder = claim
    ? join(node.folder, 'claims', claim)
    : join(node.folder, 'pods', pod.metadata?.name ?? '', volume.name);
  mkdirSync(folder, { recursive: true });
  for (const [name, text] of Object.entries(await filesOf(pod, volume, node)))
    writeFileSync(join(folder, name), text);
  return folder;
}

async function filesOf(
  pod: V1Pod,
  { secret, configMap, projected }: V1Volume,
  node: Node,
): Promise<Record<string, string>> {
  const namespace = pod.metadata?.namespace ?? '';
  if (secret) return secretOf(secret.secretName ?? '', pod, node);
  if (configMap)
    return (await node.api.readNamespacedConfigMap({ name: configMap.name ?? '', namespace })).data ?? {};
  if (!projected) return {};
  const { status } = await node.api.createNamespacedServiceAccountToken({
    name: pod.spec?.serviceAccountName ?? '',
    namespace,
    body: { spec: { audiences: [] } },
  });
  const { server = '', caFile = '' } = node.config.getCurrentCluster() ?? {};
  return { kubeconfig: kubeconfigText(server, caFile, status?.token ?? '') };
}
