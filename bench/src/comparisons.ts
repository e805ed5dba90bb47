// The same work from Python, on Ohmline and then on its peers.

import type { Cluster } from '@ohmline/harness';
import { type Figure, highest, lowest, ratio, summary } from './figures.js';
import { type Benchmark, runPython } from './measure.js';
import { onOmegaml, Peer, type Samples } from './peers.js';

const PARALLEL_TASKS = 3000;
const METRICS = 10_000;
const NOTEBOOKS = 9;
const MLFLOW_URL = 'http://127.0.0.1:5000';

const onOhmline = (cluster: Cluster, work: string, ...args: string[]): Promise<Samples> =>
  runPython(cluster, 'omega_api.py', work, 'ohmline', ...args);
const onOther = (cluster: Cluster, ...args: string[]): Promise<Samples> =>
  Peer.use('others', cluster, (peer) => peer.run('peers.py', ...args));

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
  const ray = [
    times('Ray, tasks', (await onOther(cluster, 'task', 'tasks')).task),
    times('Ray, actors', (await onOther(cluster, 'task', 'actors')).task),
  ];
  yield* [
    omegaml,
    ...ray,
    ratio('quicker than omega|ml', omegaml, ours, { least: 5 }),
    ratio("of Ray's best time", ours, lowest(ray), { limit: 2 }),
  ];
};

export const parallel: Benchmark = async function* (cluster) {
  const ours = await onOhmline(cluster, 'parallel');
  const theirs = {
    tasks: await onOther(cluster, 'parallel', 'tasks'),
    actors: await onOther(cluster, 'parallel', 'actors'),
  };
  for (const shape of ['independent', 'pipeline']) {
    const ohmline = rates(`Ohmline, ${shape}`, PARALLEL_TASKS, ours[shape]);
    const ray = Object.entries(theirs).map(([way, samples]) =>
      rates(`Ray, ${shape}, ${way}`, PARALLEL_TASKS, samples[shape]),
    );
    yield* [ohmline, ...ray, ratio(`${shape}, of Ray's best rate`, ohmline, highest(ray), { least: 1 })];
  }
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
    // The workers of its job queue, which logging does not use, would take the processor from it.
    peer.env.MLFLOW_SERVER_ENABLE_JOB_EXECUTION = 'false';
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
  const ours = { warm: (await onOhmline(cluster, 'notebook', 'warm')).notebook, cold: [] as number[] };
  while (ours.cold.length < NOTEBOOKS) {
    await cluster.stop('worker');
    await cluster.start('worker', { OHMLINE_WARM_KERNELS: 'none' });
    ours.cold.push(...((await onOhmline(cluster, 'notebook', 'cold')).notebook ?? []));
  }
  const theirs = await onOther(cluster, 'notebook');
  for (const kernel of ['warm', 'cold'] as const) {
    const ohmline = times(`Ohmline, ${kernel} kernel`, ours[kernel]);
    const papermill = times(`papermill, ${kernel} kernel`, theirs[kernel]);
    yield* [ohmline, papermill, ratio(`${kernel}, quicker than papermill`, papermill, ohmline, { least: 5 })];
  }
};
