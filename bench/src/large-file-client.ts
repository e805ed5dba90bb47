// A process of its own, so that its memory is the SDK's alone.

import { Ohmline, type StoredFile } from '@ohmline/client';
import { createHash, randomBytes } from 'node:crypto';
import { readFileSync } from 'node:fs';
import { Readable } from 'node:stream';
import type { Transfer } from './large-file.js';
import { milliseconds } from './measure.js';

const { datasets } = new Ohmline();
const sent = createHash('sha256');
const received = createHash('sha256');

function* noise(): Generator<Buffer> {
  for (let left = Number(process.argv[2]); left > 0; left--) {
    const chunk = randomBytes(2 ** 20);
    sent.update(chunk);
    yield chunk;
  }
}

const putMs = await milliseconds(() =>
  datasets.put(Readable.from(noise(), { objectMode: false }), 'from-node'),
);
const getMs = await milliseconds(async () => {
  for await (const chunk of (await datasets.get<StoredFile>('from-node')) ?? []) received.update(chunk);
});
const transfer: Transfer = {
  putSeconds: putMs / 1000,
  getSeconds: getMs / 1000,
  digests: [
    sent.digest('hex'),
    (await datasets.metadata('from-node'))?.file?.sha256 ?? '',
    received.digest('hex'),
  ],
  status: readFileSync('/proc/self/status', 'utf8'),
};
console.log(JSON.stringify(transfer));
