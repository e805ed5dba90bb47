// The same work from Python, on Ohmline and then on its peers.

import type { Cluster } from '@ohmline/harness';
import { type Figure, ratio, summary } from './figures.js';
import { type Benchmark, runPython } from './measure.js';
import { onOmegaml, Peer, type Samples } from './peers.js';

const PARALLEL_TASKS = 3000;
const METRICS = 10_000;
const MLFLOW_URL = 'http://127.0.0.1:5000';

const onOhmline = (cluster: Cluster, work: string): Promise<Samples> =>
  runPython(cluster, 'omega_api.py', work, 'ohmline');
const onOther = (cluster: Cluster, work: string): Promise<Samples> =>
  Peer.use('others', cluster, (peer) => peer.run('peers.py', work));

const times = (what: string, seconds: number[] = []): Figure =>
  summary(
    what,
    seconds.map((each) => each * 1000),
    'ms',
  );
const rates = (what: string, count: number, seconds: number[] = []): Figure =>
  summary(
    what,
    seconds.map((each) => count / each),
    '/s',
  );

export const task: Benchmark = async function* (cluster) {
  const ours = times('Ohmline', (await onOhmline(cluster, 'task')).task);
  yield ours;
  const omegaml = times('omega|ml', (await onOmegaml(cluster, 'task')).task);
  const ray = times('Ray', (await onOther(cluster, 'task')).task);
  yield* [
    omegaml,
    ray,
    ratio('quicker than omega|ml', omegaml, ours, { least: 5 }),
    ratio("of Ray's time", ours, ray, { limit: 2 }),
  ];
};

export const parallel: Benchmark = async function* (cluster) {
  const ours = rates('Ohmline', PARALLEL_TASKS, (await onOhmline(cluster, 'parallel')).parallel);
  yield ours;
  const ray = rates('Ray', PARALLEL_TASKS, (await onOther(cluster, 'parallel')).parallel);
  yield* [ray, ratio("of Ray's rate", ours, ray, { least: 1 })];
};

export const tables: Benchmark = async function* (cluster) {
  const ours = await onOhmline(cluster, 'tables');
  for (const [work, seconds] of Object.entries(ours)) yield times(`Ohmline, ${work}`, seconds);
  const theirs = await onOmegaml(cluster, 'tables');
  for (const [work, least] of Object.entries({ put: 20, get: 20, filter: 4, group: 4 })) {
    const omegaml = times(`omega|ml, ${work}`, theirs[work]);
    yield* [omegaml, ratio(`${work}, quicker than omega|ml`, omegaml, times(work, ours[work]), { least })];
  }
};

export const metrics: Benchmark = async function* (cluster) {
  const ours = rates('Ohmline, one by one', METRICS, (await onOhmline(cluster, 'metrics')).metrics);
  yield ours;
  const theirs = await Peer.use('others', cluster, async (peer) => {
    await peer.start(
      'mlflow',
      ['server', '--backend-store-uri', 'sqlite:///mlflow.db', '--workers', '1'],
      /Uvicorn running/,
    );
    return peer.run('peers.py', 'metrics', MLFLOW_URL);
  });
  const mlflow = rates("MLflow's log_batch", METRICS, theirs.metrics);
  yield* [mlflow, ratio("of MLflow's rate", ours, mlflow, { least: 5 })];
};

export const notebook: Benchmark = async function* (cluster) {
  const ours = times('Ohmline', (await onOhmline(cluster, 'notebook')).notebook);
  yield ours;
  const papermill = times('papermill', (await onOther(cluster, 'notebook')).notebook);
  yield* [papermill, ratio('quicker than papermill', papermill, ours, { least: 5 })];
};
