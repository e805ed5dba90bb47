import { create } from '@bufbuild/protobuf';
import { Injectable } from '@nestjs/common';
import { type Bytes, PlanSchema, type RenderFileRequest } from '@ohmline/contracts';
import { type Batch, visiblePositions } from '@ohmline/frames';
import type { Call } from '@ohmline/service-kit';
import { Engine } from '../engine/engine.js';
import { ResultFiles } from '../engine/result-files.js';
import { Scratch } from '../engine/scratch.js';
import { Queries } from '../queries/queries.service.js';
import { Tables, type TableUpload } from '../tables/tables.service.js';
import { formatNamed } from './formats.js';
import { gunzipped, GZIP_EXTENSION, gzipped, isGzipped } from './gzip.js';
import type { FileOptions, Tools } from './table-source.js';

const MAX_NOTES = 20;

@Injectable()
export class TableFiles {
  constructor(
    private readonly queries: Queries,
    private readonly tables: Tables,
    private readonly engine: Engine,
    private readonly results: ResultFiles,
    private readonly scratch: Scratch,
  ) {}

  /** The file goes to disk first: a column's type is known only after its last row. */
  async parse(
    bytes: Bytes,
    { format, options }: { format: string; options: FileOptions },
    call: Call,
  ): Promise<{ table: TableUpload; notes?: string[] }> {
    const read = await formatNamed(format).reader();
    const path = await this.spoolUnpacked(bytes);
    try {
      const table = await read(path, options, this.toolsFor(call));
      return { table: await this.tables.upload(call.bucket, table), notes: table.notes?.slice(0, MAX_NOTES) };
    } finally {
      await this.scratch.remove(path);
    }
  }

  async *render({ name, plan, format, options }: RenderFileRequest, call: Call): AsyncGenerator<Uint8Array> {
    const write = await formatNamed(format).writer();
    const file = await this.queries.run(plan ?? create(PlanSchema, { dataset: name }), call);
    try {
      const positions = visiblePositions(file.columns);
      const table = {
        columns: positions.flatMap((position) => file.columns[position] ?? []),
        batches: only(positions, this.results.batches(file)),
      };
      const bytes = write({ file, positions, table }, options, this.toolsFor(call));
      yield* GZIP_EXTENSION.test(format) ? gzipped(bytes) : bytes;
    } finally {
      await this.results.remove(file);
    }
  }

  private async spoolUnpacked(bytes: Bytes): Promise<string> {
    const path = await this.scratch.spool(bytes);
    if (!(await isGzipped(path))) return path;
    return this.scratch.spool(gunzipped(path)).finally(() => this.scratch.remove(path));
  }

  private toolsFor({ signal }: Call): Tools {
    return { engine: this.engine, results: this.results, scratch: this.scratch, signal };
  }
}

async function* only(positions: readonly number[], batches: AsyncIterable<Batch>): AsyncGenerator<Batch> {
  for await (const { rows, values } of batches)
    yield { rows, values: positions.map((position) => values[position] ?? []) };
}
