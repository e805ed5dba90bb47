import type { Bytes } from '@ohmline/contracts';
import { formatNamed, hasFormat } from './formats.js';
import { packedAs, unpack } from './packing/packing.js';
import type { FileOptions, ReadTable, ReadTools, Rendered, WriteTools } from './table-source.js';

export interface FileRequest {
  /** A format, or a file name that ends in one. The extension of a packing may follow. */
  format: string;
  options: FileOptions;
}

/**
 * The file goes to disk first, because a column's type is known only after its last row.
 * @param use Reads the table's segments. The file is removed when it has returned.
 */
export async function readTableFile<Result>(
  bytes: Bytes,
  { format, options: { member, ...options } }: FileRequest,
  tools: ReadTools,
  use: (table: ReadTable) => Promise<Result>,
): Promise<Result> {
  // An unknown format is refused before its file has been sent. A zip file's member tells its own.
  if (!/\.zip$|^zip$/i.test(format)) formatNamed(format);
  const paths = [await tools.scratch.spool(bytes)];
  try {
    const unpacked = await unpack(paths[0] ?? '', format, member);
    if (unpacked) paths.unshift(await tools.scratch.spool(unpacked.bytes));
    const read = await formatNamed(hasFormat(format) ? format : (unpacked?.name ?? format)).reader();
    return await use(await read(paths[0] ?? '', options, tools));
  } finally {
    await Promise.all(paths.map((path) => tools.scratch.remove(path)));
  }
}

/** Checks the format at once, and gives the function that writes it. */
export async function tableFileWriter({
  format,
  options,
}: FileRequest): Promise<(rendered: Rendered, tools: WriteTools) => AsyncIterable<Uint8Array>> {
  const pack = packedAs(format);
  const write = await formatNamed(format).writer();
  return (rendered, tools) => pack(write(rendered, options, tools));
}
