/** Each Service and each pod has a loopback address of its own, so all keep their ports. */
export function localAddressOf(clusterIp: string): string {
  return clusterIp.replace(/^10\./, '127.');
}

export function kubeconfigText(server: string, authorityFile: string, token: string): string {
  return JSON.stringify({
    apiVersion: 'v1',
    kind: 'Config',
    'current-context': 'test',
    clusters: [{ name: 'test', cluster: { server, 'certificate-authority': authorityFile } }],
    users: [{ name: 'test', user: { token } }],
    contexts: [{ name: 'test', context: { cluster: 'test', user: 'test' } }],
  });
}
