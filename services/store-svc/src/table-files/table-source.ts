import type { Column } from '@ohmline/contracts';
import { type Batch, type EncodedTable, segmentsOf } from '@ohmline/frames';
import type { Engine } from '../engine/engine.js';
import type { ResultFile, ResultFiles } from '../engine/result-files.js';
import type { Scratch } from '../engine/scratch.js';

/** A table that is read once, a batch at a time. */
export interface TableSource {
  columns: Column[];
  batches: AsyncIterable<Batch>;
  /** What was read as it stands, though it may have been meant otherwise. */
  notes?: string[];
}

export type ReadTable = EncodedTable & Pick<TableSource, 'notes'>;

export type FileOptions = Record<string, string>;

export interface Tools {
  engine: Engine;
  results: ResultFiles;
  scratch: Scratch;
  signal: AbortSignal;
}

/** A query's answer, and which of its columns a file shows. */
export interface Rendered {
  file: ResultFile;
  positions: number[];
  table: TableSource;
}

export type FileReader = (path: string, options: FileOptions, tools: Tools) => Promise<ReadTable>;
export type FileWriter = (
  rendered: Rendered,
  options: FileOptions,
  tools: Tools,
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
