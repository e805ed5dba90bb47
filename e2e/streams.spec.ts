import { jetstream } from '@nats-io/jetstream';
import { connect } from '@nats-io/transport-node';
import { natsUrls } from '@ohmline/cli/stack';
import { SERVICE_INBOX } from '@ohmline/contracts';
import { eventually } from '@ohmline/harness';
import { collected, putScript, returned } from './support/scripts.js';
import { newClient, putFittedPenguins, stack } from './support/shared.js';

async function append(om, stream, numbers) {
  for (const n of numbers) await om.streams.put({ n }, stream);
}

const numbersIn = (windows) => windows.map((window) => window.map(({ n }) => n));

describe('events', () => {
  it('are kept on JetStream, one for each change of state', async () => {
    const om = newClient();
    await putScript(om, 'broken', 'throw new Error();');
    const task = await om.runtime.require('cpu', { retries: 1, retryDelaySeconds: 0 }).script('broken').run();
    await expect(task.get()).rejects.toThrow();
    const url = new URL(natsUrls(stack.read('ports.json').nats, stack.read('secrets.json')).service);
    const nats = await connect({
      servers: url.host,
      user: url.username,
      pass: url.password,
      inboxPrefix: SERVICE_INBOX,
    });
    const seen = [];
    try {
      const filter = { filter_subjects: `ohmline.events.${om.bucket}.>` };
      for await (const message of await (
        await jetstream(nats).consumers.get('OHMLINE_EVENTS', filter)
      ).consume()) {
        seen.push([message.subject, message.json()]);
        if (message.subject.endsWith('task-failed')) break;
      }
    } finally {
      await nats.close();
    }

    const shared = { taskId: task.id, bucket: om.bucket, label: 'cpu', summary: 'run scripts/broken' };
    const error = { type: 'Error', message: '', taskId: task.id };
    expect(seen).toEqual(
      ['queued', 'started', 'retrying', 'queued', 'started', 'failed'].map((change) => [
        `ohmline.events.${om.bucket}.cpu.task-${change}`,
        {
          ...shared,
          type: `task-${change}`,
          id: expect.any(String),
          time: expect.any(String),
          error: ['retrying', 'failed'].includes(change) ? error : undefined,
        },
      ]),
    );
  });

  it('feed a stream, filtered by type', async () => {
    const om = newClient();
    await Promise.all([putScript(om, 'good', ''), putScript(om, 'bad', 'throw new Error();')]);
    await om.streams.attachEvents('failures', ['task-failed']);
    await returned(om.runtime.script('good').run());
    const bad = await om.runtime.script('bad').run();

    const { value: window } = await om.streams.windows('failures').next();

    expect(window).toMatchObject([{ type: 'task-failed', taskId: bad.id }]);
    await expect(om.streams.attachEvents('s', ['done'])).rejects.toThrow('The events are "task-queued"');
  });
});

describe('a stream', () => {
  it('gives windows by size, and each consumer goes on where it was', async () => {
    const om = newClient();
    const read = async (consumer) =>
      numbersIn(await collected(om.streams.windows('s', { size: 2, consumer, wait: false })));
    await append(om, 's', [1, 2, 3]);
    expect(await read('a')).toEqual([[1, 2]]);

    await append(om, 's', [4, 5]);

    expect(await read('a')).toEqual([[3, 4]]);
    expect(await read('b')).toEqual([
      [1, 2],
      [3, 4],
    ]);
  });

  it('gives a window again that its consumer did not finish', async () => {
    const om = newClient();
    await append(om, 's', [1, 2]);
    const firstWindow = async () => (await om.streams.windows('s').next()).value;
    expect(numbersIn([await firstWindow(), await firstWindow()])).toEqual([[1], [1]]);
  });

  it('closes a window by time that has not reached its size', async () => {
    const om = newClient();
    await append(om, 's', [1, 2, 3]);
    const { value } = await om.streams.windows('s', { size: 100, intervalSeconds: 0.2 }).next();
    expect(numbersIn([value])).toEqual([[1, 2, 3]]);
  });

  it('has a stored consumer run on a worker for each window, until it is detached', async () => {
    const om = newClient();
    await putScript(
      om,
      'total',
      "await om.datasets.put([{ total: args[0][0].n + args[0][1].n }], 'totals');",
    );
    await om.streams.attachConsumer('s', 'total', { size: 2, label: 'cpu' });
    await append(om, 's', [1, 2, 3, 4, 5]);

    await eventually(async () => (await om.runtime.tasks({ status: 'SUCCESS' })).length === 2);
    await om.streams.detach('s', 'total');
    await append(om, 's', [6]);
    await om.streams.attachConsumer('other', 'total', { size: 2 });
    await append(om, 'other', [10, 20]);
    await eventually(async () => (await om.datasets.get('totals')).length > 2);

    expect(await om.datasets.get('totals')).toEqual([{ total: 3 }, { total: 7 }, { total: 30 }]);
    await om.streams.drop('other');
  });

  it("does not feed on its own consumer's events", async () => {
    const om = newClient();
    await putScript(om, 'note', '');
    await om.streams.attachEvents('ends');
    await om.streams.attachConsumer('ends', 'note');
    const pings = [];
    for (const count of [1, 2]) {
      pings.push((await om.runtime.ping()).message);
      const consumed = () => om.runtime.tasks({ object: 'scripts/note', status: 'SUCCESS' });
      await eventually(async () => (await consumed()).length >= count);
    }

    expect((await om.streams.get('ends')).map(({ summary }) => summary)).toEqual(pings.map(() => 'ping'));
    await om.streams.drop('ends');
  });
});

describe('a callback', () => {
  it('updates metadata after a fit', async () => {
    const om = newClient();
    await putFittedPenguins(om);
    await putScript(
      om,
      'note',
      `const meta = await om.models.metadata(kwargs.results.name);
      meta.attributes.fittedBy = [kwargs.task_id, kwargs.state];
      await meta.save();`,
    );

    const task = await om.runtime
      .callback('note')
      .model('species')
      .fit('penguins[^species]', 'penguins[species]');

    const noted = await eventually(async () => (await om.models.metadata('species')).attributes.fittedBy);
    expect(noted).toEqual([task.id, 'SUCCESS']);
  });

  it('runs once for a pipeline, also when that fails', async () => {
    const om = newClient();
    await putScript(om, 'note', 'return kwargs.state;');
    await om.runtime
      .callback('note')
      .parallel((steps) => steps.script('absent').run())
      .run();

    const callbacks = await eventually(async () => {
      const found = await om.runtime.tasks({ object: 'scripts/note' });
      return found.length > 0 && found;
    });
    expect(await Promise.all(callbacks.map(returned))).toEqual(['FAILURE']);
  });
});
