import type { SqlQuery } from '@ohmline/contracts';
import { PREFIXES } from '@ohmline/metadata';
import { type Context, lookUp, type Prepared, runnerFor } from './preparation.js';

export async function prepareSql(
  { dataset, parameters = {} }: SqlQuery,
  context: Context,
): Promise<Prepared> {
  const stored = await lookUp(context.om, PREFIXES.datasets, dataset, false);
  return {
    runner: { ...(await runnerFor(stored, context)), language: 'python' },
    work: { type: 'sql', dataset, parameters },
  };
}
