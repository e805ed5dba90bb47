import type { Connection } from '../connection.js';
import { flushTrackers } from './log-buffer.js';
import { NoTrackTracker, type TrackingProvider } from './provider.js';
import { RunWriter } from './run-writer.js';

/** A worker sets this to the JSON of a `TaskRun`, or to nothing. */
export const TRACKING_VARIABLE = 'OHMLINE_TRACKING';

export interface TaskRun {
  experiment: string;
  experimentId: string;
  runId: string;
  taskId: string;
  profileSeconds: number;
  profileMetrics: string[];
}

let current: { described: string; tracker: TrackingProvider } | undefined;

/** The run of the task that this process is doing. The first call starts any profiling. */
export function taskTracker(connection: Connection): TrackingProvider {
  const described = process.env[TRACKING_VARIABLE];
  if (!described) return new NoTrackTracker('');
  if (current?.described === described) return current.tracker;
  const { experiment, experimentId, runId, taskId, profileSeconds, profileMetrics } = JSON.parse(
    described,
  ) as TaskRun;
  const tracker = new RunWriter(connection, experiment, experimentId, runId);
  tracker.logExtra({ taskid: taskId });
  Object.assign(tracker.profiler, { interval: profileSeconds, metrics: profileMetrics });
  if (profileSeconds > 0) tracker.profile();
  current = { described, tracker };
  return tracker;
}

/** Sends all that any tracker of this process still holds, while the task's token is good. */
export function endTracking(): Promise<void> {
  if (current?.tracker instanceof RunWriter) current.tracker.profiler.stop();
  current = undefined;
  return flushTrackers();
}
