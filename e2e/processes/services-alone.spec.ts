import { cleanEnvironment, Cluster, Program, SERVICES } from '@ohmline/harness';
import { inDatabase } from '../support/database.js';
import { LocalStack } from '../support/local-stack.js';
import { newClient, variablesFor } from '../support/shared.js';

describe('services as processes of their own', () => {
  const cluster = new Cluster();
  beforeAll(() => cluster.up());
  afterAll(() => cluster.remove());

  const probe = (name, path) => fetch(`${cluster.parts.get(name).opsUrl}${path}`);

  it('run the main job', async () => {
    const env = variablesFor(newClient(cluster.endpoint), cluster.endpoint.apiKey);
    expect(await new Program(process.execPath, ['examples/dist/main-job.js'], { env }).output()).toContain(
      'REST: Gentoo',
    );
  });

  it.each(SERVICES)('%s logs JSON lines and exports metrics', async (name) => {
    const lines = cluster.parts.get(name).stdout.trim().split('\n').map(JSON.parse);
    expect(lines.at(-1)).toMatchObject({
      service: name,
      level: expect.any(String),
      time: expect.any(String),
    });
    expect(await (await probe(name, '/metrics')).text()).toContain('process_cpu_seconds_total');
    expect(await (await probe(name, '/readyz')).json()).toMatchObject({
      ready: true,
      checks: { nats: 'ok' },
    });
  });

  it('count requests by operation and outcome', async () => {
    await expect(newClient(cluster.endpoint).datasets.drop('absent')).rejects.toThrow('has no');
    expect(await (await probe('store-svc', '/metrics')).text()).toContain(
      'ohmline_request_duration_seconds_count{operation="StoreService.Drop",code="not_found"} 1',
    );
  });

  it('stay live but not ready while MongoDB is down, and then go on', async () => {
    const om = newClient(cluster.endpoint);
    await om.datasets.put([{ x: 1 }], 'kept');

    await cluster.stop('mongod', 'SIGKILL');
    expect((await probe('store-svc', '/readyz')).status).toBe(503);
    expect((await probe('store-svc', '/healthz')).status).toBe(200);
    const readDuringOutage = om.datasets.get('kept');
    await cluster.start('mongod');

    expect(await readDuringOutage).toEqual([{ x: 1 }]);
  });

  it('wait for a MongoDB that starts long after them', async () => {
    await cluster.stop('mongod');
    const starting = cluster.start('jobs-svc#2');
    await Promise.race([starting, cluster.part('jobs-svc#2').prints(/(waiting for MongoDB[^]*){2}/)]);
    await cluster.start('mongod');
    await starting;

    expect((await probe('jobs-svc#2', '/readyz')).status).toBe(200);
  });

  it('wait for a MongoDB that answers, but is not yet primary', async () => {
    const order = (command) => inDatabase((db) => db.admin().command(command), cluster.mongoUrl);
    await order({ replSetStepDown: 600, force: true });
    const starting = cluster.start('jobs-svc#3');
    await Promise.race([starting, cluster.part('jobs-svc#3').prints(/is not primary/)]).finally(() =>
      order({ replSetFreeze: 0 }),
    );
    await starting;

    expect((await probe('jobs-svc#3', '/readyz')).status).toBe(200);
  });

  it('stop cleanly on SIGTERM', async () => {
    for (const name of SERVICES.toReversed()) {
      const { code, stdout } = await cluster.stop(name);
      expect([name, code, JSON.parse(stdout.trim().split('\n').at(-1)).msg]).toEqual([name, 0, 'stopped']);
    }
  });

  it('leave their servers for a local stack to use by URL', async () => {
    const local = new LocalStack({
      OHMLINE_MONGO_URL: cluster.mongoUrl,
      OHMLINE_NATS_URL: cluster.natsUrls.service,
    });
    try {
      await local.up();
      expect(local.read('state.json').servers).toEqual({});
      expect(await local.om('runtime', 'ping')).toContain('pong');
    } finally {
      await local.remove();
    }
  });
});

it('a service names every bad setting, and repeats none of their values', async () => {
  const env = { ...cleanEnvironment(), OHMLINE_SERVICE_KEY: 'hunter2', OHMLINE_OPS_PORT: 'eighty' };
  const { code, stdout, stderr } = await new Program(
    process.execPath,
    ['services/runtime-svc/dist/main.js'],
    { env },
  ).exited;
  expect(code).toBe(1);
  expect(JSON.parse(stdout).msg).toMatch(
    /set OHMLINE_NATS_URL; correct OHMLINE_OPS_PORT.*correct OHMLINE_SERVICE_KEY.*set OHMLINE_MONGO_URL/,
  );
  expect(stdout + stderr).not.toContain('hunter2');
});
