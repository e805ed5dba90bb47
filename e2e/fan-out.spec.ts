import { putScript, returned } from './support/scripts.js';
import { LocalStack } from './support/local-stack.js';
import { newClient } from './support/shared.js';

const STEPS = 10_000;
const stack = new LocalStack({ OHMLINE_SLOTS: '4' });
beforeAll(() => stack.up());
afterAll(() => stack.remove());

it('a mapreduce of 10,000 gives its reducer every result, in order', async () => {
  const om = newClient(stack.endpoint);
  await putScript(om, 'double', 'return 2 * args[0];');
  await putScript(om, 'list', 'return kwargs.results;');
  const numbers = Array.from({ length: STEPS }, (_, n) => n);

  const task = await om.runtime
    .mapreduce((steps) => [numbers.map((n) => steps.script('double').run([n])), steps.script('list').run()])
    .run();

  expect(await returned(task)).toEqual(numbers.map((n) => 2 * n));
}, 1_200_000);
