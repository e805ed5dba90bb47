// A process of its own, so that it can use the SDK of either release. Its argument is that release's checkout.

import type * as Sdk from '@ohmline/client';
import assert from 'node:assert/strict';
import { join } from 'node:path';
import { milliseconds } from './measure.js';
import type { SmallWrites } from './small-writes.js';

/** Node takes thousands of calls to compile a service's hot code. */
const WARM_UP = 3000;
const CALLS = 300;
const CALLERS = 16;
const WARM_ROUNDS = 3;
const ROUNDS = 5;
const ROUND_MS = 5000;

const { Ohmline } = (await import(join(process.argv[2] ?? '', 'entry/index.js'))) as typeof Sdk;
const { access, datasets, streams } = new Ohmline();

async function timed(warmUp: number, call: (number: number) => Promise<unknown>): Promise<number[]> {
  const times: number[] = [];
  for (let number = 0; number < warmUp + CALLS; number++) times.push(await milliseconds(() => call(number)));
  return times.slice(warmUp);
}

async function callsPerSecond(call: () => Promise<unknown>): Promise<number> {
  const end = performance.now() + ROUND_MS;
  let calls = 0;
  const caller = async (): Promise<void> => {
    for (; performance.now() < end; calls++) await call();
  };
  const ms = await milliseconds(() => Promise.all(Array.from({ length: CALLERS }, caller)));
  return (1000 * calls) / ms;
}

async function messagesPerSecond(stream: string): Promise<number> {
  let sent = 0;
  const rate = await callsPerSecond(() => streams.put({ number: sent++ }, stream));
  const stored = (await streams.get<{ number: number }[]>(stream)) ?? [];
  assert.deepEqual(
    stored.map(({ number }) => number).sort((a, b) => a - b),
    Array.from({ length: sent }, (_, number) => number),
  );
  return rate;
}

const rowOf = (id: number): Sdk.Row => ({ id, value: id + 0.25, note: `row ${id}` });
const appendMs = await timed(WARM_UP, (id) => datasets.put([rowOf(id)], 'log'));
assert.deepEqual(
  await datasets.get('log'),
  Array.from({ length: WARM_UP + CALLS }, (_, id) => rowOf(id)),
);
const fileMs = await timed(CALLS, (number) => datasets.put(Buffer.from(`file ${number}`), `files/${number}`));
const rates: number[] = [];
for (let round = 0; round < WARM_ROUNDS + ROUNDS; round++)
  rates.push(await messagesPerSecond(`events-${round}`));
const emptyCallsPerSecond = await callsPerSecond(() => access.whoAmI());
const findings: SmallWrites = {
  appendMs,
  fileMs,
  messagesPerSecond: rates.slice(WARM_ROUNDS),
  emptyCallsPerSecond,
};
console.log(JSON.stringify(findings));
