// Prints all that the API says of a bucket, as JSON. It runs with the released SDK before and after the
// upgrade, so whatever differs is something that a released program would see change.

import { createRequire } from 'node:module';
import { join } from 'node:path';

const { connect } = await import(createRequire(join(process.cwd(), 'package.json')).resolve('ohmline'));
const om = await connect();

async function all(items) {
  const found = [];
  for await (const item of items) found.push(item);
  return found;
}

const objects = {};
for (const store of [om.datasets, om.models, om.scripts, om.jobs, om.streams]) {
  for (const name of await store.list({ hidden: true, includeTemp: true })) {
    const versions = [];
    for (const revision of await store.revisions(name))
      versions.push({ revision, metadata: await store.metadata(`${name}@${revision.id}`) });
    objects[store.prefix + name] = versions;
  }
}
const tasks = {};
for (const task of await om.runtime.tasks())
  tasks[task.id] = { ...(await task.info()), waitingReason: undefined, log: await all(task.log()) };
const experiments = {};
for (const name of ['tuning', 'watching']) {
  const experiment = await om.runtime.experiment(name);
  experiments[name] = { runs: await experiment.runs(), records: await experiment.data({ run: 'all' }) };
}

const inventory = {
  objects,
  tasks,
  experiments,
  keys: await om.access.keys(),
  audit: (await all(om.access.audit())).filter(({ time }) => time < new Date(process.argv[2])),
  lineage: await om.lineage('models/line@production'),
  indexes: await om.datasets.listIndexes('indexed'),
  schedule: await om.scripts.getSchedule('add'),
  triggers: await all(om.scripts.triggers('add')),
  notebookRuns: await all(om.jobs.runs('report')),
};
console.log(JSON.stringify(inventory, (_key, value) => (typeof value === 'bigint' ? `${value}n` : value)));
