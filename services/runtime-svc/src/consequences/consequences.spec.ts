import { EventEmitter, once } from 'node:events';
import { Consequences } from './consequences.js';

const endedStep = (_id, timeMs) => ({
  _id,
  parentId: 'pipeline',
  ended: new Date(timeMs),
  options: {},
  changes: [{ id: 'end', type: 'task-succeeded', time: new Date(timeMs) }],
});

/** Its announcements never end, as if a stream were far behind. */
async function withBacklog(held) {
  const advanced = [];
  const announcements = new EventEmitter();
  const consequences = new Consequences(
    {},
    { offer: jest.fn() },
    { wakeWaiters: jest.fn(), publish: () => new Promise(() => announcements.emit('begun')) },
    { advance: async (changed) => advanced.push(...changed.map(({ _id }) => _id)) },
    {},
    { stopping: new AbortController().signal },
    { run: (_name, work) => work() },
  );
  consequences.follow(held);
  await once(announcements, 'begun');
  return { consequences, advanced };
}

it('a stalled pipeline is moved on once, while announcements are behind', async () => {
  const held = endedStep('held', 1000);
  const lost = endedStep('lost', 2000);
  const { consequences, advanced } = await withBacklog(held);

  await consequences.advanceStalled([held, lost]);
  await consequences.advanceStalled([held, lost]);

  expect(advanced).toEqual(['held', 'lost']);
});

it('a busy replica knows its oldest change, so that older ones can be followed up', async () => {
  const { consequences } = await withBacklog(endedStep('first', 5000));
  consequences.follow(endedStep('second', 9000));

  expect(consequences.oldestHeldMs).toBe(5000);
});
