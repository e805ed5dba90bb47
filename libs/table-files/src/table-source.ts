import type { Bytes, Column } from '@ohmline/contracts';
import { type Batch, type EncodedTable, segmentsOf, type Selection, type Sql } from '@ohmline/frames';

/** A table that is read once, a batch at a time. */
export interface TableSource {
  columns: Column[];
  batches: Iterable<Batch> | AsyncIterable<Batch>;
  /** What was read as it stands, though it may have been meant otherwise. */
  notes?: string[];
}

export type ReadTable = EncodedTable & Pick<TableSource, 'notes'>;

export type FileOptions = Record<string, string>;

/** A table in the form of one segment, of any size, on local disk. Whoever gets one removes it. */
export interface ResultFile {
  path: string;
  columns: Column[];
  rows: number;
  /** About how large each column's cells are. */
  cellBytes: number[];
}

/** DuckDB, which may read the files in the scratch folder. */
export interface QueryEngine {
  rows(query: Sql): Promise<unknown[][]>;
  write(selection: Selection, compression?: string): Promise<ResultFile>;
  intoSegments(file: ResultFile): AsyncIterable<Uint8Array>;
}

export interface ReadTools {
  scratch: { spool(bytes: Bytes): Promise<string>; remove(path: string): Promise<void> };
  signal: AbortSignal;
  /** With it, a Parquet file of plain columns is read several times as quickly. */
  engine?: QueryEngine;
}

export type WriteTools = Required<ReadTools>;

/** A query's answer, and which of its columns a file shows. */
export interface Rendered {
  file: ResultFile;
  positions: number[];
  table: TableSource;
}

export type FileReader = (path: string, options: FileOptions, tools: ReadTools) => Promise<ReadTable>;
export type FileWriter = (
  rendered: Rendered,
  options: FileOptions,
  tools: WriteTools,
) => AsyncIterable<Uint8Array>;

export function encoded({ columns, batches, notes }: TableSource, signal: AbortSignal): ReadTable {
  async function* segments(): AsyncGenerator<Uint8Array> {
    for await (const batch of batches) {
      signal.throwIfAborted();
      yield* segmentsOf(columns, batch.values);
    }
  }
  return { columns, segments: segments(), notes };
}
