import { inferColumn } from '@ohmline/frames';
import type { Data } from '../inputs.js';

/** What runner.R makes a data frame of. Rows without names get R's own: V1, V2 and so on. */
export function toFrame({ rows, columns }: Data): object {
  const lists = rows.map((row) => (Array.isArray(row) ? (row as unknown[]) : [row]));
  const names = columns ?? (lists[0] ?? []).map((_cell, position) => `V${position + 1}`);
  const described = names.map((name, position) => {
    const values = lists.map((row) => row[position]);
    return { name, type: inferColumn(name, values).type, values };
  });
  return { ohmline_frame: described, is_named: columns !== undefined };
}
