import { Program } from '@ohmline/harness';
import { putScript } from '../support/scripts.js';

export const ENDS = 'ends';
const KINDS = [
  ...Array(12).fill('script'),
  'fit',
  'fit',
  'failing',
  'cancelled',
  'sequence',
  'sequence',
  'mapreduce',
  'nested',
];

/** Each attempt returns another nonce, so a result that is committed twice changes. */
const STEP = `await new Promise((resolve) => setTimeout(resolve, args[0]));
  const offered = [kwargs.previous ?? [], kwargs.results ?? []].flat(Infinity);
  return { nonce: crypto.randomUUID(), saw: offered.map(({ nonce }) => nonce) };`;

export function planJobs(random, count) {
  const kinds = random.shuffled(Array.from({ length: count }, (_, number) => KINDS[number % KINDS.length]));
  return kinds.map((kind, number) => ({ kind, key: `job-${number}`, workMs: random.below(150) }));
}

export async function prepare(om, cluster, jobs) {
  const models = jobs.filter(({ kind }) => kind === 'fit').map(({ key }) => key);
  const code = `import ohmline as om
from sklearn.dummy import DummyRegressor
for name in ${JSON.stringify(models)}: om.models.put(DummyRegressor(), name)`;
  await Promise.all([
    putScript(om, 'step', STEP),
    putScript(om, 'failing', "throw new Error('as planned');"),
    om.datasets.put([{ x: 1, y: 2 }], 'table'),
    om.streams.attachEvents(ENDS, ['task-succeeded', 'task-failed', 'task-cancelled']),
    new Program(cluster.python, ['-c', code], { env: cluster.variables }).output(),
  ]);
}

/** Resolves when the platform has accepted it. */
export async function submit(om, { kind, key, workMs }) {
  const runtime = om.runtime.options({ idempotencyKey: key });
  const steps = (count) => Array.from({ length: count }, () => om.runtime.script('step').run([workMs]));
  switch (kind) {
    case 'fit':
      return runtime.model(key).fit('table[x]', 'table[y]');
    case 'failing':
      return runtime.options({ retries: 1, retryDelaySeconds: 0.1 }).script('failing').run();
    case 'sequence':
    case 'mapreduce':
      return runtime[kind](() => steps(3)).run();
    case 'nested':
      return runtime.sequence(() => [om.runtime.parallel(() => steps(2)), steps(1)]).run();
    default:
      return runtime.script('step').run([workMs]);
  }
}
