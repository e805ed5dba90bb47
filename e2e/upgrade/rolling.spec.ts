// A rolling upgrade replaces one pod at a time, so the two releases serve side by side.

import { Cluster, ROOT, SERVICES } from '@ohmline/harness';
import { MAIN_JOBS_OUTPUT, mainJobs, openRelease } from './released.js';

const cluster = new Cluster({}, { isBalanced: true });
let release;

beforeAll(async () => {
  [release] = await Promise.all([openRelease(), cluster.up([])]);
}, 1_200_000);
afterAll(() => cluster.remove());

const startReleased = (name) => cluster.start(name, { OHMLINE_PYTHON: release.python }, release.folder);
const services = SERVICES.filter((name) => name !== 'worker');

it("today's worker and SDKs work with the released services", async () => {
  await Promise.all([...services.map(startReleased), cluster.start('worker#new')]);

  expect(await mainJobs({ folder: ROOT, python: cluster.python }, cluster.variables)).toEqual(
    MAIN_JOBS_OUTPUT,
  );
});

it('a replica of each release serves the main job together', async () => {
  await Promise.all([...services.map((name) => cluster.start(`${name}#new`)), startReleased('worker')]);

  expect(await mainJobs(release, cluster.variables)).toEqual(MAIN_JOBS_OUTPUT);
});
