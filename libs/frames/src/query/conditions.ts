import type { Column, SegmentField } from '@ohmline/contracts';
import type { Cell } from '../cells.js';
import { computed, type Term } from './terms.js';

export type Comparison = 'eq' | 'gt' | 'gte' | 'lt' | 'lte';

export interface Nearness {
  type: 'near';
  place: number;
  longitude: number;
  latitude: number;
  minMetres: number;
  maxMetres: number;
  /** Only so many of the nearest rows are wanted. */
  limit?: number;
}

/** Holds for every row that a filter keeps, and perhaps for more: DuckDB has the last word. */
export type Condition =
  | { type: Comparison; place: number; cell: Cell }
  | { type: 'in'; place: number; cells: Cell[] }
  | { type: 'all' | 'any'; of: Condition[] }
  | Nearness;

/** False only if the ranges of a segment's fields show that none of its rows satisfies the condition. */
export function mayHold(
  condition: Condition,
  fields: readonly SegmentField[],
  columns: readonly Column[],
): boolean {
  if ('of' in condition) {
    const test = (part: Condition): boolean => mayHold(part, fields, columns);
    return condition.type === 'all' ? condition.of.every(test) : condition.of.some(test);
  }
  const field = fields[condition.place];
  const column = columns[condition.place];
  const isComparable = field?.type === column?.type && field?.unit === column?.unit;
  const [least, greatest] = (isComparable && field?.range) || [];
  if (least === undefined || greatest === undefined || condition.type === 'near') return true;
  // Rounding to a float keeps the order of two integers, but may make them equal. So the ends always count as inside.
  const reaches = (cell: Cell): boolean =>
    (condition.type.startsWith('g') || Number(cell) >= least) &&
    (condition.type.startsWith('l') || Number(cell) <= greatest);
  return condition.type === 'in' ? condition.cells.some(reaches) : reaches(condition.cell);
}

export function predicate(sql: string, condition?: Condition, from?: Term): Term {
  return { ...computed(`(${sql})`, 'bool', from), predicate: { condition } };
}

export const NEVER = predicate('false');

export function allOf(terms: readonly Term[]): Term {
  const [only] = terms;
  if (only && terms.length === 1) return only;
  const of = terms.flatMap((term) => term.predicate?.condition ?? []);
  const all = predicate(terms.map((term) => term.sql).join(' AND ') || 'true', { type: 'all', of }, only);
  return {
    ...all,
    predicate: {
      ...all.predicate,
      distance: terms.find((term) => term.predicate?.distance)?.predicate?.distance,
    },
  };
}

export function anyOf(terms: readonly Term[]): Term {
  const of = terms.flatMap((term) => term.predicate?.condition ?? []);
  const condition = of.length === terms.length && of.length > 0 ? { type: 'any' as const, of } : undefined;
  return predicate(terms.map((term) => term.sql).join(' OR ') || 'false', condition, terms[0]);
}

export function not(term: Term): Term {
  return predicate(term.predicate ? `${term.sql} IS NOT TRUE` : `NOT ${term.sql}`, undefined, term);
}
