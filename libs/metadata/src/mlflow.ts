// The names that MLflow's clients give to things, which the gateway and the services must spell alike.

/** The experiment that a client logs to if it has chosen none. */
export const DEFAULT_EXPERIMENT = { id: '0', name: 'Default' } as const;

/** Tags that stand for fields of a run. */
export const MLFLOW_TAGS = { runName: 'mlflow.runName', taskId: 'ohmline.task_id' } as const;

/** A client fetches such a URI from its tracking server. */
export const ARTIFACTS_SCHEME = 'mlflow-artifacts:';

/** @param owner A run's id, or `models/<id>` for a logged model. */
export function artifactsPathOf(experimentId: string, owner: string): string {
  return `${experimentId}/${owner}/artifacts`;
}

export function artifactsUriOf(experimentId: string, owner: string): string {
  return `${ARTIFACTS_SCHEME}/${artifactsPathOf(experimentId, owner)}`;
}

/** What lies directly in a folder, given the size of each file by its path from there. A folder has no size. */
export function entriesOfFolder(
  files: Iterable<[path: string, size: number | bigint]>,
): { name: string; size?: bigint }[] {
  const sizes = new Map<string, bigint | undefined>();
  for (const [path, size] of files) {
    const [first = '', ...deeper] = path.split('/');
    if (first) sizes.set(first, deeper.length > 0 ? undefined : BigInt(size));
  }
  return [...sizes].map(([name, size]) => ({ name, size })).sort((a, b) => (a.name < b.name ? -1 : 1));
}
