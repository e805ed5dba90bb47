import type { Variables } from '../runners/protocol.js';

/**
 * Points MLflow's client at a task's bucket, with the task's token.
 * @param own The variables that the code gets anyway. If they name a tracking server, it stays, and gets no token of ours.
 */
export function mlflowVariables(
  { url, bucket, token }: { url: string; bucket: string; token: string },
  own: NodeJS.ProcessEnv,
): Variables {
  if (own.MLFLOW_TRACKING_URI) return {};
  return {
    MLFLOW_TRACKING_URI: `${url.replace(/\/$/, '')}/buckets/${bucket}`,
    MLFLOW_TRACKING_TOKEN: own.MLFLOW_TRACKING_TOKEN ?? token,
  };
}
