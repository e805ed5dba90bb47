import type { Connection } from '../connection.js';
import { ambientRun, ambientTracking } from './ambient.js';
import { type TaskRun, TRACKING_VARIABLE } from './task-tracker.js';

/** For the kind_meta of a model that is put now: the run whose function is running, or else this task's. */
export function currentRunOf(connection: Connection): { tracked_run?: { experiment: string; id: string } } {
  const id = ambientTracking(connection)?.runId;
  if (id) return { tracked_run: { experiment: ambientRun.getStore()?.experiment ?? '', id } };
  const { [TRACKING_VARIABLE]: described, OHMLINE_BUCKET: bucket } = process.env;
  if (!described || bucket !== connection.endpoint.bucket) return {};
  const { experiment, runId } = JSON.parse(described) as TaskRun;
  return { tracked_run: { experiment, id: runId } };
}
