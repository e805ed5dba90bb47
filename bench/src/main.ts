// `npm run bench` runs every benchmark, and `npm run bench -- <name>` one. Each checks its answers.

import { Cluster } from '@ohmline/harness';
import { spawnSync } from 'node:child_process';
import { appends } from './appends.js';
import { metrics, notebook, parallel, tables, task } from './comparisons.js';
import { lineOf } from './figures.js';
import { idle, soak } from './footprint.js';
import { manyObjects, manyRuns, manyTasks } from './growth.js';
import { largeFile } from './large-file.js';
import { largeTable } from './large-table.js';
import type { Benchmark } from './measure.js';
import { installPeer, type PeerEnvironment } from './peers.js';
import { rest } from './rest.js';
import { tracking } from './tracking.js';

/** Each with the peers that it needs. */
const BENCHMARKS: Record<string, [Benchmark, ...PeerEnvironment[]]> = {
  task: [task, 'omegaml', 'others'],
  parallel: [parallel, 'others'],
  rest: [rest, 'mlserver'],
  tables: [tables, 'omegaml'],
  metrics: [metrics, 'others'],
  notebook: [notebook, 'others'],
  'many-objects': [manyObjects],
  'many-tasks': [manyTasks],
  'many-runs': [manyRuns],
  idle: [idle],
  soak: [soak],
  appends: [appends],
  'large-file': [largeFile],
  'large-table': [largeTable],
  tracking: [tracking],
};
const ISOLATED = 'BENCH_IS_ISOLATED';

const chosen = (process.argv.length > 2 ? process.argv.slice(2) : Object.keys(BENCHMARKS)).map((name) => {
  const [benchmark, ...peers] = BENCHMARKS[name] ?? [];
  if (benchmark) return { name, benchmark, peers };
  console.error(`There is no benchmark "${name}". Choose from: ${Object.keys(BENCHMARKS).join(', ')}.`);
  return process.exit(1);
});

/** Downloads what is needed, and starts again in a network that has only loopback, where no peer can phone home. */
async function isolate(): Promise<number> {
  await (await new Cluster().up([])).remove();
  for (const peer of chosen.flatMap(({ peers }) => peers)) await installPeer(peer);
  const args = [
    '--net',
    '--map-root-user',
    'sh',
    '-c',
    'ip link set lo up && exec "$@"',
    'sh',
    ...process.argv,
  ];
  const { status, error } = spawnSync('unshare', args, {
    stdio: 'inherit',
    env: { ...process.env, [ISOLATED]: '1' },
  });
  if (error)
    console.error('The benchmarks need Linux, with unshare and ip. Install util-linux and iproute2.');
  return status ?? 1;
}

if (!process.env[ISOLATED]) process.exit(await isolate());

for (const { name, benchmark } of chosen) {
  console.log(`\n${name}`);
  const cluster = new Cluster();
  try {
    for await (const figure of benchmark(await cluster.up())) console.log(lineOf(figure));
  } finally {
    await cluster.remove();
  }
}
