import type { KubeConfig } from '@kubernetes/client-node';
import { PreconditionError } from '@ohmline/contracts';

export type KubernetesLibrary = typeof import('@kubernetes/client-node');

/** The library takes a second to load, so only a process that needs it does. */
export async function openKubernetes(): Promise<{ library: KubernetesLibrary; config: KubeConfig }> {
  const { KUBECONFIG: file, KUBERNETES_SERVICE_HOST: inCluster } = process.env;
  // The library's own default is whichever cluster its user last worked with.
  if (!file && !inCluster)
    throw new PreconditionError('This needs Kubernetes. Run it in a pod, or set KUBECONFIG.');
  const library = await import('@kubernetes/client-node');
  const config = new library.KubeConfig();
  if (file) config.loadFromFile(file);
  else config.loadFromCluster();
  return { library, config };
}

/** For `catch`: passes over the API server's answers with these statuses. */
export function ignoringStatus(...statuses: number[]): (error: unknown) => undefined {
  return (error) => {
    if (!statuses.includes(Number(Reflect.get(Object(error) as object, 'code')))) throw error;
  };
}
