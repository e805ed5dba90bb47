import { Program } from '@ohmline/harness';
import assert from 'node:assert/strict';
import { type Benchmark, megabytesIn, peakMegabytes, runPython } from './measure.js';

const MEBIBYTES = 2048;
const LIMIT_MEGABYTES = 300;

/** What a client that has put and got the file reports. */
export interface Transfer {
  putSeconds: number;
  getSeconds: number;
  /** The SHA-256 of what was sent, stored and received. */
  digests: string[];
  /** Its /proc/self/status. */
  status: string;
}

export const largeFile: Benchmark = async function* (cluster) {
  const runNode = async (): Promise<Transfer> => {
    const client = new Program(process.execPath, ['bench/dist/large-file-client.js', String(MEBIBYTES)], {
      env: cluster.variables,
    });
    return JSON.parse(await client.output()) as Transfer;
  };
  const clients = {
    TypeScript: runNode,
    Python: () => runPython<Transfer>(cluster, 'large_file.py', String(MEBIBYTES)),
  };
  for (const [language, run] of Object.entries(clients)) {
    const { putSeconds, getSeconds, digests, status } = await run();
    assert.equal(new Set(digests).size, 1);
    yield { what: `put 2 GiB from ${language}`, value: putSeconds, unit: 's' };
    yield { what: `get 2 GiB into ${language}`, value: getSeconds, unit: 's' };
    yield {
      what: `peak memory of the ${language} client`,
      value: megabytesIn(status),
      unit: 'MB',
      limit: LIMIT_MEGABYTES,
    };
  }
  for (const name of ['gateway', 'store-svc']) {
    yield {
      what: `peak memory of ${name}`,
      value: peakMegabytes(cluster.part(name)),
      unit: 'MB',
      limit: LIMIT_MEGABYTES,
    };
  }
  yield {
    what: 'peak memory of mongod, with a cache of 1 GB',
    value: peakMegabytes(cluster.part('mongod')),
    unit: 'MB',
  };
};
