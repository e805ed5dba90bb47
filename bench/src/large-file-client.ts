// A process of its own, so that its memory is the SDK's alone.

import { Ohmline, type StoredFile } from '@ohmline/client';
import { createReadStream, readFileSync } from 'node:fs';
import type { Transfer } from './large-file.js';
import { milliseconds } from './measure.js';

const [source = '', target = ''] = process.argv.slice(2);
const { datasets } = new Ohmline();

const putMs = await milliseconds(() =>
  datasets.put(createReadStream(source, { highWaterMark: 2 ** 20 }), 'large'),
);
const getMs = await milliseconds(async () => (await datasets.get<StoredFile>('large'))?.save(target));
const transfer: Transfer = {
  putSeconds: putMs / 1000,
  getSeconds: getMs / 1000,
  status: readFileSync('/proc/self/status', 'utf8'),
};
console.log(JSON.stringify(transfer));
