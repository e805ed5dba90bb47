import { create } from '@bufbuild/protobuf';
import { Injectable } from '@nestjs/common';
import { type Bytes, type ParseFileRequest, PlanSchema, type RenderFileRequest } from '@ohmline/contracts';
import { type Batch, visiblePositions } from '@ohmline/frames';
import type { Call } from '@ohmline/service-kit';
import { readTableFile, tableFileWriter } from '@ohmline/table-files';
import { ResultFiles } from '../engine/result-files.js';
import { Scratch } from '../engine/scratch.js';
import { Tables, type TableUpload } from '../tables/tables.service.js';
import { Queries } from './queries.service.js';

const MAX_NOTES = 20;

@Injectable()
export class TableFiles {
  constructor(
    private readonly queries: Queries,
    private readonly tables: Tables,
    private readonly results: ResultFiles,
    private readonly scratch: Scratch,
  ) {}

  parse(
    bytes: Bytes,
    request: Pick<ParseFileRequest, 'format' | 'options'>,
    { bucket, signal }: Call,
  ): Promise<{ table: TableUpload; notes?: string[] }> {
    const tools = { engine: this.results.engineFor({ bucket, signal }), scratch: this.scratch, signal };
    return readTableFile(bytes, request, tools, async (table) => ({
      table: await this.tables.upload(bucket, table),
      notes: table.notes?.slice(0, MAX_NOTES),
    }));
  }

  async *render({ name, plan, ...request }: RenderFileRequest, call: Call): AsyncGenerator<Uint8Array> {
    const write = await tableFileWriter(request);
    const file = await this.queries.run(plan ?? create(PlanSchema, { dataset: name }), call);
    try {
      const positions = visiblePositions(file.columns);
      const table = {
        columns: positions.flatMap((position) => file.columns[position] ?? []),
        batches: only(positions, this.results.batches(file)),
      };
      yield* write(
        { file, positions, table },
        { engine: this.results.engineFor(call), scratch: this.scratch, signal: call.signal },
      );
    } finally {
      await this.results.remove(file);
    }
  }
}

async function* only(positions: readonly number[], batches: AsyncIterable<Batch>): AsyncGenerator<Batch> {
  for await (const { rows, values } of batches)
    yield { rows, values: positions.map((position) => values[position] ?? []) };
}
