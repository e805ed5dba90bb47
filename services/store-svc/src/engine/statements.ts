import type { DuckDBConnection, DuckDBResultReader } from '@duckdb/node-api';
import type { Sql } from '@ohmline/frames';

/** Binds those of the parameters that the statement has: DuckDB refuses any other. */
export async function execute(
  connection: DuckDBConnection,
  { sql, parameters }: Sql,
): Promise<DuckDBResultReader> {
  const prepared = await connection.prepare(sql);
  try {
    for (let index = 1; index <= prepared.parameterCount; index++) {
      prepared.bindVarchar(index, parameters.get(prepared.parameterName(index)) ?? '');
    }
    return await prepared.runAndReadAll();
  } finally {
    prepared.destroySync();
  }
}
