import { Injectable } from '@nestjs/common';
import type { Column } from '@ohmline/contracts';
import {
  type Batch,
  COLUMNS_KEY,
  columnsToFooter,
  onFile,
  readResultFile,
  type Sql,
  toBatch,
} from '@ohmline/frames';
import type { QueryEngine, ResultFile } from '@ohmline/table-files';
import { asyncBufferFromFile } from 'hyparquet';
import { readFile, stat } from 'node:fs/promises';
import { Engine } from './engine.js';
import { Scratch } from './scratch.js';
import { execute } from './statements.js';

const SEGMENT_BYTES = 32 * 2 ** 20;
const SEGMENT_ROWS = 1_000_000;
const CELLS_PER_ROW_GROUP = 500_000;

/** DuckDB has no stream of results that keeps their types, so an answer goes through a file. */
@Injectable()
export class ResultFiles implements QueryEngine {
  constructor(
    private readonly engine: Engine,
    private readonly scratch: Scratch,
  ) {}

  /** For an answer that is small, and has only numbers. */
  async rows(query: Sql, signal: AbortSignal): Promise<unknown[][]> {
    return (await this.engine.run('query', signal, (connection) => execute(connection, query))).getRows();
  }

  async write(
    query: Sql,
    columns: Column[],
    signal: AbortSignal,
    compression = 'snappy',
  ): Promise<ResultFile> {
    const path = this.scratch.newPath();
    // Readers hold a row group at a time.
    const groupRows = Math.max(2048, Math.floor(CELLS_PER_ROW_GROUP / Math.max(columns.length, 5)));
    const options = `FORMAT parquet, COMPRESSION ${compression}, ROW_GROUP_SIZE ${groupRows}, KV_METADATA {'${COLUMNS_KEY}': '${columnsToFooter(columns)}'}`;
    const copy = {
      sql: `COPY (${query.sql}) TO $result (${options})`,
      parameters: new Map([...query.parameters, ['result', path]]),
    };
    try {
      const written = await this.engine.run('query', signal, (connection) => execute(connection, copy));
      return { path, columns, rows: Number(written.getRows()[0]?.[0]) };
    } catch (error) {
      await this.scratch.remove(path);
      throw error;
    }
  }

  async *batches({ path, columns }: ResultFile): AsyncGenerator<Batch> {
    for await (const cells of (await readResultFile(await asyncBufferFromFile(path))).batches)
      yield toBatch(columns, cells);
  }

  /** Cuts the file into segments, and removes it. */
  async *intoSegments(file: ResultFile, signal: AbortSignal): AsyncGenerator<Uint8Array> {
    try {
      const { size } = await stat(file.path);
      const step = Math.min(SEGMENT_ROWS, Math.ceil((file.rows * SEGMENT_BYTES) / size));
      for (let start = 0; start < file.rows; start += step) {
        const range = `SELECT * FROM read_parquet($path) WHERE file_row_number >= ${start} AND file_row_number < ${start + step}`;
        const part =
          step >= file.rows ? file : await this.write(onFile(range, file.path), file.columns, signal);
        yield await readFile(part.path).finally(() => this.remove(part));
      }
    } finally {
      await this.remove(file);
    }
  }

  remove({ path }: ResultFile): Promise<void> {
    return this.scratch.remove(path);
  }
}
