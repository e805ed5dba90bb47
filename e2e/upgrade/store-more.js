// Adds to store_everything.py what takes the TypeScript SDK, and leaves work waiting. It runs in the
// release's checkout, and so with the released SDK. It prints the ids and keys that the tests need.

import { mkdirSync, writeFileSync } from 'node:fs';
import { createRequire } from 'node:module';
import { dirname, join } from 'node:path';
import { setTimeout } from 'node:timers/promises';

const { connect, virtualobj } = await import(
  createRequire(join(process.cwd(), 'package.json')).resolve('ohmline')
);
const om = await connect();
const [folder] = process.argv.slice(2);

function file(name, content) {
  const path = join(folder, name);
  mkdirSync(dirname(path), { recursive: true });
  writeFileSync(path, content);
  return path;
}

async function until(look) {
  for (const signal = AbortSignal.timeout(60_000); !(await look());)
    await setTimeout(50, undefined, { signal });
}

await om.scripts.put(file('double.mjs', 'export const run = (om, n) => 2 * n;'), 'javascript');
await om.scripts.put(Buffer.from('export const run = (om: unknown, n: number) => n + 1;'), 'typescript', {
  kind: 'typescript.script',
});
file('negate/index.js', 'export const run = (om, n) => -n;');
const manifest = { name: 'negate', version: '1.0.0', type: 'module', main: 'index.js' };
await om.scripts.put(dirname(file('negate/package.json', JSON.stringify(manifest))), 'npm');
await om.scripts.put(join(folder, 'tripler'), 'pip');
await om.scripts.put('pypi:forecast==1.2', 'from-a-registry');
await om.scripts.put(file('job.R', 'run <- function(om) 1'), 'r');
await om.scripts.put(join(folder, 'wait.mjs'), 'wait');
await om.datasets.put(
  virtualobj(() => ({ answer: 42 })),
  'answer',
);
await om.datasets.put({ n: 1 }, 'once', { requestId: 'once' });
await fetch(`${om.url}/ohmline.v1.StoreService/Put`, {
  method: 'POST',
  headers: { authorization: `Bearer ${om.connection.endpoint.apiKey}`, 'content-type': 'application/json' },
  body: JSON.stringify({ prefix: 'data/', name: 'empty', nothing: {} }),
});
// The store keeps a model as a file with a kind, so these need no framework.
await om.models.put(Buffer.from('bytes of onnx'), 'onnx', { kind: 'onnx.model' });
await om.models.put(Buffer.from('bytes of r'), 'r', { kind: 'model.r' });

class Mean {
  fit(_x, y) {
    this.mean = y.reduce((sum, value) => sum + value) / y.length;
  }
  predict(x) {
    return x.map(() => this.mean);
  }
}
await om.models.put(Mean, 'mean');
await (await om.runtime.model('mean').fit('train[x]', 'train[double]')).get();

for (const n of [1, 2, 3, 4]) await om.streams.put(n, 'sensor');
// Asking for the third window commits the second.
for await (const [n] of om.streams.windows('sensor', { consumer: 'reader' })) if (n === 3) break;

const readKey = await om.access.createKey({
  role: 'read',
  name: 'dashboard',
  expires: new Date('2100-01-01'),
});
const revokedKey = await om.access.createKey({ role: 'write' });
await om.access.revokeKey(revokedKey.id);

// No worker has the label "later" before the upgrade.
await om.scripts.schedule('add', 'yearly', {
  label: 'later',
  args: [9],
  lastRun: new Date(0),
  timeZone: 'Asia/Tokyo',
});
await until(async () => (await om.scripts.metadata('add')).attributes.triggers?.[0]?.task_id);

await om.streams.attachEvents('ends');
const finished = await om.runtime.options({ idempotencyKey: 'finished' }).script('add').run([5]);
await finished.get();
const pipeline = await om.runtime
  .sequence((steps) => [
    steps.script('add').run([1]),
    steps.require('later').script('add').run([10]),
    steps.script('add').run([100]),
  ])
  .run();
await until(async () => (await om.streams.get('ends'))?.some(({ taskId }) => taskId === `${pipeline.id}.0`));

// In another bucket, because it may fire at any moment.
const clock = await connect({ bucket: 'clock' });
await clock.scripts.put(join(folder, 'double.mjs'), 'minutely');
await clock.scripts.schedule('minutely', 'every minute', { args: [6] });

const ids = { finished: finished.id, pipeline: pipeline.id };
console.log(JSON.stringify({ ...ids, readKey: readKey.secret, revokedKey: revokedKey.secret }));
