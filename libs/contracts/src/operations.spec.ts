import { RuntimeService, StreamService, timeoutMsOf } from './index.js';

it('gives a long poll the time of any other call, after its wait', () => {
  const { getTask, readLog, cancel } = RuntimeService.method;
  expect([getTask, readLog, StreamService.method.readWindow, cancel].map(timeoutMsOf)).toEqual([
    50_000, 50_000, 50_000, 30_000,
  ]);
});
