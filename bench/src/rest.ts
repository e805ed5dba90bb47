// One-row predictions over REST, from wrk.

import { Program } from '@ohmline/harness';
import assert from 'node:assert/strict';
import { type Figure, ratio, summary } from './figures.js';
import { type Benchmark, findingsOf, runPython } from './measure.js';
import { Peer } from './peers.js';

const ROUNDS = 5;
const WARM_UP_ROUNDS = 2;
const SECONDS = 3;

type Findings = Record<'rate' | 'median' | 'p99' | 'failed', number>;
type Load = Record<'rate' | 'median' | 'p99', Figure>;

interface Target {
  name: string;
  url: string;
  key?: string;
  body: object;
  /** What each answer must hold. */
  expected: string;
}

async function load({ name, url, key, body, expected }: Target, connections: number): Promise<Load> {
  const headers = ['Content-Type: application/json', ...(key ? [`Authorization: Bearer ${key}`] : [])];
  const args = [
    '-t1',
    `-c${connections}`,
    `-d${SECONDS}`,
    '--timeout=30s',
    '-sbench/clients/predict.lua',
    ...headers.map((each) => `-H${each}`),
  ];
  const rounds: Findings[] = [];
  while (rounds.length < WARM_UP_ROUNDS + ROUNDS)
    rounds.push(await findingsOf(new Program('wrk', [...args, url, JSON.stringify(body), expected])));
  assert.ok(
    rounds.every(({ failed }) => failed === 0),
    `${name} gave wrong answers.`,
  );
  const over = (field: keyof Load, unit: string): Figure =>
    summary(
      `${name}, ${connections} at once, ${field}`,
      rounds.slice(WARM_UP_ROUNDS).map((each) => each[field]),
      unit,
    );
  return { rate: over('rate', '/s'), median: over('median', 'ms'), p99: over('p99', 'ms') };
}

export const rest: Benchmark = async function* (cluster) {
  const { row, label } = await runPython<Record<'row' | 'label', number[]>>(
    cluster,
    'omega_api.py',
    'rest',
    'ohmline',
  );
  const { url, apiKey: key } = cluster.endpoint;
  const ohmline = {
    name: 'Ohmline',
    url: `${url}/api/v1/model/wine/predict`,
    key,
    body: { data: [row] },
    expected: `"result":${JSON.stringify(label)}`,
  };
  // The heavy load comes first, so that the light one meets a server that is warm.
  const many = await load(ohmline, 32);
  const alone = await load(ohmline, 1);
  yield* [alone.median, many.rate, many.p99];

  const mlserver = (model: string): Target => ({
    name: `MLServer ${model}`,
    url: `http://127.0.0.1:8080/v2/models/${model}/infer`,
    body: { inputs: [{ name: 'x', datatype: 'FP64', shape: [1, row.length], data: row }] },
    expected: `"data":${JSON.stringify(label)}`,
  });
  const [plain, batched, theirs] = await Peer.use('mlserver', cluster, async (peer) => {
    await peer.run('peers.py', 'rest');
    await peer.start('mlserver', ['start', '.'], /(?:Loaded model[^]*){2}/);
    return [
      await load(mlserver('plain'), 32),
      await load(mlserver('batched'), 32),
      await load(mlserver('plain'), 1),
    ] as const;
  });
  const best = plain.rate.value > batched.rate.value ? plain : batched;
  yield* [theirs.median, plain.rate, plain.p99, batched.rate, batched.p99];
  yield ratio("one connection, of MLServer's median", alone.median, theirs.median, { limit: 1.5 });
  yield ratio("32 connections, of MLServer's best rate", many.rate, best.rate, { least: 3 });
  yield ratio('32 connections, of its p99 at that rate', many.p99, best.p99, { limit: 1 });
};
