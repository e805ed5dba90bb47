import { toPlainJson } from '@ohmline/contracts';
import type { LatestRecord, RunRecord } from '../collections.js';
import { valueOf } from '../records/entries.js';
import type { Field, Scalar } from '../search/filter.js';

const ATTRIBUTES: Record<string, (run: RunRecord) => Scalar | undefined> = {
  run: (run) => run.number,
  run_id: (run) => run._id,
  run_name: (run) => run.name,
  status: (run) => run.status,
  user_id: (run) => run.userid,
  start_time: (run) => run.started.getTime(),
  created: (run) => run.started.getTime(),
  end_time: (run) => run.ended?.getTime(),
};

export const RUN_ATTRIBUTES = Object.keys(ATTRIBUTES);

export function valuesOfRun(
  run: RunRecord,
  latest: readonly LatestRecord[],
  { event, key }: Field,
): (Scalar | undefined)[] {
  if (event === 'attribute') return [ATTRIBUTES[key]?.(run)];
  if (event === 'tag' && key === 'mlflow.runName') return [run.name];
  if (event === 'input')
    return latest.filter((each) => each.event === event).map((each) => ofInput(valueOf(each), key));
  const record = latest.find((each) => each.event === event && each.key === key);
  const value = record && valueOf(record);
  if (value === undefined || typeof value === 'number') return [value];
  return [event === 'metric' ? undefined : typeof value === 'string' ? value : toPlainJson(value)];
}

function ofInput(input: unknown, key: string): string | undefined {
  const { dataset, tags } = Object(input) as {
    dataset?: Record<string, string>;
    tags?: { key: string; value: string }[];
  };
  return key === 'context' ? tags?.find((tag) => tag.key === 'mlflow.data.context')?.value : dataset?.[key];
}
