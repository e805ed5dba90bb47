import type { SegmentFooter } from '@ohmline/frames';
import { ByteWriter } from 'hyparquet-writer';
import { writeMetadata } from 'hyparquet-writer/src/metadata.js';
import { open } from 'node:fs/promises';

/** Where a file keeps the Arrow schema that says what Parquet's own types cannot. */
export const ARROW_KEY = 'ARROW:schema';
const TAIL_BYTES = 8;

/**
 * DuckDB renames columns that differ by case, and cuts a zoned time to microseconds. So it moves the
 * values as plain ones, and their names and types are changed here, in the footer alone.
 */
export async function replaceFooter(path: string, footer: SegmentFooter): Promise<void> {
  const bytes = encodeFooter(footer);
  const file = await open(path, 'a');
  try {
    await file.truncate((await file.stat()).size - TAIL_BYTES - footer.metadata_length);
    await file.appendFile(bytes);
  } finally {
    await file.close();
  }
}

/** All that follows a file's last page. */
export function encodeFooter(footer: SegmentFooter): Uint8Array {
  const writer = new ByteWriter();
  // The library miswrites this annotation, which only repeats what the older one says.
  const schema = footer.schema.map((element) =>
    element.logical_type?.type === 'INTEGER' ? { ...element, logical_type: undefined } : element,
  );
  writeMetadata(writer, { ...footer, schema });
  return Buffer.concat([new Uint8Array(writer.getBuffer()), Buffer.from('PAR1')]);
}
