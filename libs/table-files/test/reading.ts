import { checkColumns, readCells, toArrayBuffer, toBatch, toRows } from '@ohmline/frames';
import { readTableFile } from '@ohmline/table-files';
import { randomUUID } from 'node:crypto';
import { rm, writeFile } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { join } from 'node:path';

const scratch = {
  async spool(bytes) {
    const path = join(tmpdir(), `ohmline-${randomUUID()}`);
    await writeFile(path, bytes).catch((error) => scratch.remove(path).then(() => Promise.reject(error)));
    return path;
  },
  remove: (path) => rm(path, { force: true }),
};

/** Reads the content as store-svc does, and gives the rows as the SDK would. */
export function read(content, format, options = {}) {
  const asText = Object.fromEntries(Object.entries(options).map(([name, value]) => [name, String(value)]));
  const tools = { scratch, signal: new AbortController().signal };
  return readTableFile([Buffer.from(content)], { format, options: asText }, tools, async (table) => {
    const { columns, segments, notes = [] } = table;
    const fields = columns.map((column, position) => ({ ...column, name: `c${position}` }));
    const parts = [];
    for await (const segment of segments)
      for await (const cells of readCells(columns, { rows: Infinity, fields }, toArrayBuffer(segment)))
        parts.push(toRows(columns, toBatch(columns, cells)));
    checkColumns(columns);
    return { columns, rows: parts.flat(), notes };
  });
}
