// Tasks that are waiting or running while runtime-svc is replaced.

import { Cluster } from '@ohmline/harness';
import { Ohmline } from 'ohmline';
import { Gate } from '../support/gate.js';
import { putScript, returned } from '../support/scripts.js';
import { openRelease } from './released.js';

const LEASE_SECONDS = 4;
const cluster = new Cluster({ OHMLINE_LEASE_SECONDS: String(LEASE_SECONDS), OHMLINE_SLOTS: '1' });
let release;

beforeAll(async () => {
  [release] = await Promise.all([openRelease(), cluster.up([])]);
}, 1_200_000);
afterAll(() => cluster.remove());

const startReleased = (name) => cluster.start(name, { OHMLINE_PYTHON: release.python }, release.folder);

it('a running task keeps its attempt, and waiting ones keep their order', async () => {
  await Promise.all(['store-svc', 'runtime-svc', 'gateway', 'worker'].map(startReleased));
  const om = new Ohmline({ ...cluster.endpoint, bucket: 'default' });
  const gate = await Gate.open();
  await putScript(om, 'wait', `${gate.javascript}; return args[0];`);
  const running = await om.runtime.script('wait').run(['running']);
  const visitor = await gate.nextVisitor();
  const single = await om.runtime.script('wait').run(['single']);
  const steps = await om.runtime.parallel((each) => [0, 1].map((n) => each.script('wait').run([n]))).run();

  await cluster.start('runtime-svc#new');
  await cluster.stop('runtime-svc');
  const later = await om.runtime.script('wait').run(['later']);
  // A worker with another label runs for longer than two leases, which the first task has to outlast.
  await cluster.start('worker#new', { OHMLINE_LABELS: 'clock' });
  await putScript(
    om,
    'sleep',
    `await new Promise((resolve) => setTimeout(resolve, ${2500 * LEASE_SECONDS}));`,
  );
  await (await om.runtime.require('clock').script('sleep').run()).get();
  visitor.release();
  for (let left = 4; left > 0; left--) (await gate.nextVisitor()).release();

  expect(await Promise.all([running, single, later].map(returned))).toEqual(['running', 'single', 'later']);
  expect((await steps.get()).map(({ result }) => result)).toEqual([0, 1]);
  const infos = await Promise.all([running, single, later].map((task) => task.info()));
  expect(infos.map(({ attempts }) => attempts)).toEqual([1, 1, 1]);
  expect(infos[1].started < infos[2].started).toBe(true);
  gate.close();
});
