import { fromJson, type JsonObject, type JsonValue } from '@bufbuild/protobuf';
import { ReadRowsRequestSchema, ServingService } from '@ohmline/contracts/v1/serving';
import type { Api } from '../api.js';
import { jsonOf } from '../values.js';

/** @param steps Of a plan, as JSON. The server does the work, so a table's size does not matter here. */
export async function readRows(
  { call }: Api,
  name: string,
  steps: JsonObject[],
  paging = {},
): Promise<{ columns: string[]; rows: JsonValue[][] }> {
  const { table } = await call(
    ServingService.method.readRows,
    fromJson(ReadRowsRequestSchema, { name, steps, ...paging }),
  );
  return { columns: table?.columns ?? [], rows: table?.rows.map(({ values }) => values.map(jsonOf)) ?? [] };
}
