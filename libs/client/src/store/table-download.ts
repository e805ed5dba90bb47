import { concatBytes, type TableManifest } from '@ohmline/contracts';
import { type Batch, readCells, toArrayBuffer, toBatch } from '@ohmline/frames';
import type { Connection } from '../connection.js';

export async function* downloadBatches(
  connection: Connection,
  table: TableManifest,
  lease: string,
): AsyncGenerator<Batch> {
  for (const segment of table.segments) {
    const bytes = await concatBytes(connection.download(segment.blobId, lease, segment.size));
    for await (const cells of readCells(table.columns, segment, toArrayBuffer(bytes)))
      yield toBatch(table.columns, cells);
  }
}
