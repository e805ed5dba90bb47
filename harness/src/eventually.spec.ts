import { eventually } from './eventually.js';
import { Program } from './program.js';

it('gives the first truthy answer', async () => {
  const answers = [undefined, 0, 'found', 'later'];
  expect(await eventually(() => answers.shift(), { intervalMs: 1 })).toBe('found');
});

it('gives up, and names the condition, its last answer and the caller', async () => {
  const countRows = () => 0;
  const error = await eventually(() => countRows(), { timeoutMs: 20 }).catch((thrown) => thrown);
  expect(error.message).toMatch(/Gave up after 0\.02 s[^]*countRows\(\)\nIt last gave 0\./);
  expect(error.stack).toContain('eventually.spec.ts');
});

it('gives up on a look that never answers', async () => {
  const look = () => new Promise(() => undefined);
  await expect(eventually(look, { timeoutMs: 20 })).rejects.toThrow('It has not answered yet.');
});

it('a wait for output gives up, and shows what was printed', async () => {
  const program = new Program('sh', ['-c', 'echo starting; exec sleep 60']);
  await program.prints(/starting/);
  await expect(program.prints(/ready/, 20)).rejects.toThrow(/has not printed \/ready\/:\nstarting/);
  await program.stop();
});
