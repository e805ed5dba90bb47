import { credentialId } from '@ohmline/service-kit';
import { eventually } from '@ohmline/harness';
import { Ohmline } from 'ohmline';
import { inDatabase } from './support/database.js';
import { collected, putScript } from './support/scripts.js';
import { newClient, stack, unique } from './support/shared.js';
import { connectNats, natsRequest } from './support/transports.js';

const using = (om, apiKey, bucket = om.bucket) => new Ohmline({ url: om.url, apiKey, bucket });
const codeOf = (promise) =>
  promise.then(
    () => 'ok',
    (error) => error.code,
  );

describe('a key', () => {
  it('is shown once, and is stored only as a hash', async () => {
    const om = newClient();
    const { id, secret } = JSON.parse(
      await stack.om(
        'keys',
        'create',
        '--bucket',
        om.bucket,
        '--role',
        'read',
        '--name',
        'billing',
        '--json',
      ),
    );

    const stored = await inDatabase(async (db) => [
      await db.collection('access.keys').findOne({ _id: id }),
      await db.collection('audit.entries').find({ bucket: om.bucket }).toArray(),
    ]);

    expect(await using(om, secret).access.whoAmI()).toMatchObject({
      role: 'read',
      name: `key ${id} (billing)`,
    });
    expect(await stack.om('keys', 'list')).toMatch(new RegExp(`${id} +read +${om.bucket} +billing`));
    expect(JSON.stringify([stored, await om.access.keys()])).not.toContain(secret.slice(4));
  });

  it('chooses its own bucket for a request that names none', async () => {
    const om = newClient();
    await om.datasets.put([{ x: 1 }], 'mine');
    const { secret } = await om.access.createKey({ role: 'read' });

    const listed = await fetch(`${om.url}/api/v1/dataset/`, {
      headers: { authorization: `Bearer ${secret}` },
    });

    expect(await listed.json()).toEqual({ datasets: ['mine'] });
  });

  it.each(['revoked', 'expired'])('stops working when it is %s, although it is in use', async (ending) => {
    const om = newClient();
    const { id, secret } = await om.access.createKey({
      role: 'read',
      expires: ending === 'expired' ? new Date(Date.now() + 5000) : undefined,
    });
    expect(await using(om, secret).datasets.list()).toEqual([]);

    if (ending === 'revoked') await stack.om('keys', 'revoke', id);

    await eventually(async () => (await codeOf(using(om, secret).datasets.list())) === 'unauthenticated');
  });

  it("of a bucket's admin makes and sees keys of that bucket alone", async () => {
    const om = newClient();
    const other = newClient();
    const foreign = await other.access.createKey({ role: 'read' });
    const { access } = using(om, (await om.access.createKey({ role: 'admin' })).secret);

    await access.createKey({ role: 'write' });

    for (const wanted of [
      { role: 'worker' },
      { role: 'read', buckets: ['*'] },
      { role: 'read', buckets: [om.bucket, other.bucket] },
    ])
      expect(await codeOf(access.createKey(wanted))).toBe('permission_denied');
    expect((await access.keys()).map(({ role }) => role)).toEqual(['admin', 'write']);
    expect(await codeOf(access.revokeKey(foreign.id))).toBe('not_found');
    await expect(access.createKey({ role: 'owner' })).rejects.toThrow(/no role "owner".*"predict"/);
  });
});

it('the audit log has each submission once, whether it is new, repeated or refused', async () => {
  const om = newClient();
  const script = om.runtime.require('nobody', { idempotencyKey: 'once' }).script('report');

  await script.run([1]);
  await script.run([1]);
  await codeOf(script.run([2]));

  const entries = await eventually(async () => {
    const found = await collected(om.access.audit());
    return found.length >= 3 && found;
  });
  expect(
    entries.map(({ operation, subject, error }) => `${operation} ${subject} ${error}`.trim()).sort(),
  ).toEqual([
    'RuntimeService.Submit script report',
    'RuntimeService.Submit script report',
    'RuntimeService.Submit script report already_exists',
  ]);
});

it('the audit log says who changed what, and what failed', async () => {
  const om = newClient();
  const { id, secret } = await om.access.createKey({ role: 'write' });
  const writer = using(om, secret);

  await writer.datasets.put([{ x: 1 }], 'sales');
  await writer.datasets.get('sales');
  await writer.datasets.drop('sales');
  await codeOf(writer.datasets.drop('sales'));

  const entries = await eventually(async () => {
    const found = (await collected(om.access.audit())).filter(({ operation }) =>
      operation.startsWith('StoreService'),
    );
    return found[0]?.error && found;
  });
  expect(
    entries.map(({ principal, operation, subject, error }) => [principal, operation, subject, error]),
  ).toEqual([
    [`key ${id}`, 'StoreService.Drop', 'data/sales', 'not_found'],
    [`key ${id}`, 'StoreService.Drop', 'data/sales', ''],
    [`key ${id}`, 'StoreService.Put', 'data/sales', ''],
  ]);
});

describe('a client that connects to NATS with its key', () => {
  const open = (token) =>
    connectNats(stack.variables.OHMLINE_NATS_URL, {
      token,
      inboxPrefix: `_INBOX.${credentialId(token)}`,
      reconnect: false,
    });
  const om = newClient();
  let nats, key;
  beforeAll(async () => {
    key = await om.access.createKey({ role: 'write' });
    nats = await open(key.secret);
  });
  afterAll(() => nats.close());

  it("calls operations, and hears its bucket's events", async () => {
    const events = nats.subscribe(`ohmline.events.${om.bucket}.*.task-succeeded`, { max: 1 });

    const { task } = await natsRequest(nats, 'ohmline.v1.RuntimeService.Submit', '{"work": {"ping": {}}}', {
      Authorization: `Bearer ${key.secret}`,
    });

    expect((await collected(events))[0].string()).toContain(task.id);
  });

  it.each([
    '_INBOX.>',
    '_INBOX.0123456789abcdef.>',
    'ohmline.events.>',
    'ohmline.events.default.>',
    'ohmline.tasks.>',
    'ohmline.v1.>',
    'ohmline.online.>',
    '_OHMLINE_SERVICE.>',
    '$SYS.REQ.USER.AUTH',
  ])('cannot listen to %s', (subject) =>
    expect(collected(nats.subscribe(subject))).rejects.toThrow(/permissions violation/i),
  );

  it.each([
    `ohmline.tasks.${om.bucket}.default`,
    `ohmline.events.${om.bucket}.default.task-failed`,
    `ohmline.online.${om.bucket}.default`,
    '$JS.API.CONSUMER.MSG.NEXT.OHMLINE_TASKS.label-default',
    'ohmline.internal.v1.WorkerService.Claim',
  ])('cannot publish to %s', (subject) =>
    expect(nats.request(subject, '{}')).rejects.toThrow(/permissions violation/i),
  );

  it('gets no service to publish for it, by naming an event as the reply', async () => {
    const reply = `ohmline.events.${om.bucket}.default.forged`;
    const forged = nats.subscribe(reply);

    nats.publish('ohmline.v1.StoreService.List', '{}', { reply });
    await natsRequest(nats, 'ohmline.v1.StoreService.List', '{"prefix": "data/"}', {
      Authorization: `Bearer ${key.secret}`,
    });

    expect(forged.getReceived()).toBe(0);
  });

  it('is disconnected when the key is revoked, and stays out', async () => {
    const { id, secret } = await om.access.createKey({ role: 'read' });
    const connection = await open(secret);

    await om.access.revokeKey(id);

    await connection.closed();
    await expect(open(secret)).rejects.toThrow(/authorization violation/i);
  });
});

it("a worker with a key for some buckets runs their tasks, and no other's", async () => {
  const om = newClient();
  const other = newClient();
  const label = unique('private');
  for (const each of [om, other]) await putScript(each, 'hello', "return 'hello';");
  const { secret } = await om.access.createKey({ role: 'worker' });
  const { host } = new URL(stack.variables.OHMLINE_NATS_URL);
  const env = {
    OHMLINE_URL: om.url,
    OHMLINE_WORKER_KEY: secret,
    OHMLINE_NATS_URL: `nats://pool:${secret}@${host}`,
    OHMLINE_BUCKETS: om.bucket,
  };
  const worker = stack.start(['worker', '--labels', label], { env });
  try {
    await worker.prints(/taking tasks/);

    const foreign = await other.runtime.require(label).script('hello').run();
    const own = await om.runtime.require(label).script('hello').run();

    expect((await own.get()).result).toBe('hello');
    expect(await foreign.info()).toMatchObject({
      status: 'PENDING',
      waitingReason: expect.stringContaining('are for other buckets'),
    });
  } finally {
    await worker.stop();
  }
});
