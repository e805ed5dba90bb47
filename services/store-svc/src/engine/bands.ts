import type { Selection } from '@ohmline/frames';

/** DuckDB takes some 300 KB for each column that it writes, however few the rows. */
export const MAX_BAND_COLUMNS = 250;
/** DuckDB holds 2,048 rows several times over. */
const MAX_BAND_ROW_BYTES = 8192;
/** A cell that just fits shares its band with a few numbers. */
const SLACK_BYTES = 256;

/** Divides the columns that DuckDB computes into bands, each of which fits into a query's memory. */
export function bandsOf({
  cellBytes,
  lookups = [],
  sortedRowBytes = MAX_BAND_ROW_BYTES,
}: Selection): number[][] {
  const lookedUp = new Set(lookups.flatMap(({ positions }) => positions));
  const bands: number[][] = [];
  let bytes = 0;
  for (const [position, size] of cellBytes.entries()) {
    if (lookedUp.has(position)) continue;
    // Larger cells are left to DuckDB only where they stream through it.
    const held = size > MAX_BAND_ROW_BYTES ? 0 : size;
    const band = bands.at(-1);
    if (band && band.length < MAX_BAND_COLUMNS && (bytes += held) <= sortedRowBytes + SLACK_BYTES) {
      band.push(position);
    } else {
      bands.push([position]);
      bytes = held;
    }
  }
  return bands;
}
