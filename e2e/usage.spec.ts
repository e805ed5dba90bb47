// Quotas, the report of usage, and the doctor.

import { eventually, OM, Program } from '@ohmline/harness';
import { randomBytes } from 'node:crypto';
import { LimitError, Ohmline, PermissionDeniedError } from 'ohmline';
import { endReads } from './support/database.js';
import { Gate } from './support/gate.js';
import { collected, putScript } from './support/scripts.js';
import { newClient, python, scratchPath, variablesFor } from './support/shared.js';

const MEGABYTE = 1_000_000;
const cli = (om, ...args) => new Program(process.execPath, [OM, ...args], { env: variablesFor(om) });
const asAdminOfOne = async (om) =>
  new Ohmline({
    url: om.url,
    bucket: om.bucket,
    apiKey: (await om.access.createKey({ role: 'admin' })).secret,
  });

async function free(om, name) {
  await om.datasets.drop(name);
  await endReads(om);
  await om.gc();
}

describe('a quota', () => {
  it('refuses what does not fit, keeps what is there, and has room again after a drop', async () => {
    const om = newClient();
    expect(await cli(om, 'quota', '--max-bytes', '1MB').output()).toContain(
      'stores 0 bytes, and may store 1.0 MB',
    );
    await om.datasets.put(randomBytes(600_000), 'first');

    const second = () => om.datasets.put(randomBytes(600_000), 'second');
    await expect(second()).rejects.toThrow(/stores 600,000 bytes.*quota of 1,000,000.*om gc/);
    await expect(om.datasets.put(randomBytes(20 * MEGABYTE), 'huge')).rejects.toThrow(LimitError);
    expect(await om.datasets.list()).toEqual(['first']);
    await newClient().datasets.put(randomBytes(2 * MEGABYTE), 'elsewhere');

    await free(om, 'first');
    await second();
    expect(await om.quota()).toEqual({ maxBytes: MEGABYTE, storedBytes: 600_000 });
  });

  it('holds for appends and imports too, and lets a full bucket delete rows and be exported', async () => {
    const om = newClient();
    const archive = scratchPath('all.tar');
    await om.datasets.put([{ n: 1 }, { n: 2 }], 'rows');
    await om.setQuota(1);

    await expect(om.datasets.put([{ n: 3 }], 'rows')).rejects.toThrow(LimitError);
    await expect(om.datasets.upsert([{ n: 3 }], 'rows', { on: ['n'] })).rejects.toThrow(LimitError);
    await om.datasets.delete('rows', { n: 1 });
    await om.exportArchive(archive);
    await expect(om.importArchive(archive)).rejects.toThrow(LimitError);

    await om.setQuota(0);
    await om.datasets.put([{ n: 3 }], 'rows');
    expect(await om.datasets.get('rows')).toEqual([{ n: 2 }, { n: 3 }]);
  });

  it('counts equal content once in a bucket, and no longer once only another bucket has it', async () => {
    const om = newClient();
    const other = newClient();
    const content = randomBytes(100_000);
    await om.setQuota(250_000);
    for (let n = 0; n < 4; n++) await om.datasets.put(content, 'same');
    await other.datasets.put(content, 'same');
    const stored = () => Promise.all([om, other].map(async (each) => (await each.quota()).storedBytes));
    expect(await stored()).toEqual([100_000, 100_000]);

    await free(om, 'same');
    expect(await stored()).toEqual([0, 100_000]);

    await om.datasets.put(content, 'again');
    expect(await stored()).toEqual([100_000, 100_000]);
  });

  it('is set only by an admin of all buckets, to a size, and the audit log has it', async () => {
    const om = newClient();
    await expect((await asAdminOfOne(om)).setQuota(0)).rejects.toThrow(PermissionDeniedError);
    await expect(om.setQuota(-1)).rejects.toThrow('is no quota');
    await expect(cli(om, 'quota', '--max-bytes', 'lots').output()).rejects.toThrow('Write a size');

    expect(await python(om, 'print(om.set_quota(5e9), om.quota()["max_bytes"])')).toBe(
      "{'max_bytes': 5000000000, 'stored_bytes': 0} 5000000000\n",
    );

    const [newest] = await collected(om.access.audit());
    expect(newest).toMatchObject({ operation: 'QuotaService.SetQuota', subject: '5000000000 bytes' });
  });
});

describe('the usage', () => {
  const start = '2020-01-01';
  const secondsOf = ({ started, ended }) => (ended - started) / 1000;

  it("has each attempt's time by label, also of a step that is cancelled, and the stored bytes", async () => {
    const om = newClient();
    const gate = await Gate.open();
    await putScript(om, 'held', gate.javascript);
    const finished = await om.runtime.script('held').run();
    (await gate.nextVisitor()).release();
    await finished.get();
    const pipeline = await om.runtime
      .require('cpu')
      .sequence((steps) => steps.script('held').run())
      .run();
    await gate.nextVisitor();
    await pipeline.cancel();
    gate.close();

    const [use] = await eventually(async () => {
      const { buckets } = await om.usage({ start });
      return Object.keys(buckets[0].taskSeconds).length === 2 && buckets;
    });

    const [step] = await pipeline.steps();
    expect(use.taskSeconds.default).toBeCloseTo(secondsOf(await finished.info()));
    expect(use.taskSeconds.cpu).toBeCloseTo(secondsOf(await step.info()));
    expect(use).toMatchObject({
      bucket: om.bucket,
      gpuSeconds: 0,
      peakBytes: (await om.quota()).storedBytes,
    });
    expect(await cli(om, 'usage', '--all-buckets', '--start', start).output()).toMatch(
      new RegExp(`${om.bucket} .*cpu \\d`),
    );
    expect(await python(om, `print(sorted(om.usage("${start}")["buckets"][0]["task_seconds"]))`)).toBe(
      "['cpu', 'default']\n",
    );
    expect((await om.usage({ start, end: '2020-02-01' })).buckets).toMatchObject([
      { taskSeconds: {}, peakBytes: 0 },
    ]);
  });

  it("is refused for a period that is none, and for all buckets to one bucket's admin", async () => {
    const om = newClient();
    await expect(om.usage({ start: '2021-01-01', end: start })).rejects.toThrow('not before its end');
    await expect(om.usage({ start: 'last week' })).rejects.toThrow('is not a time');
    await expect((await asAdminOfOne(om)).usage({ allBuckets: true })).rejects.toThrow(PermissionDeniedError);
  });
});

describe('the doctor', () => {
  it('finds a local stack sound, from the command line and from Python', async () => {
    const om = newClient();
    const printed = await cli(om, 'doctor').output();

    for (const check of [
      'gateway',
      'services',
      'versions',
      'mongodb',
      'nats',
      'jetstream',
      'clocks',
      'workers',
    ])
      expect(printed).toMatch(new RegExp(`^ok +${check} `, 'm'));
    expect(printed).toMatch(/WARNING +backups +No backup has been made.\n +Run "om backup"/);
    expect(await python(om, 'print([each["check"] for each in om.doctor() if each["remedy"]])')).toBe(
      "['backups']\n",
    );
    await expect((await asAdminOfOne(om)).doctor()).rejects.toThrow(PermissionDeniedError);
  });

  it('says what to do about a gateway that it cannot reach', async () => {
    const env = { ...variablesFor(newClient()), OHMLINE_URL: 'http://127.0.0.1:1' };
    expect(await new Program(process.execPath, [OM, 'doctor'], { env }).exited).toMatchObject({
      code: 1,
      stdout: expect.stringMatching(/FAILURE +gateway.*\n +Check OHMLINE_URL/),
    });
  });
});
