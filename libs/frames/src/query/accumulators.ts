import { InvalidArgumentError, quote, quoteAll } from '@ohmline/contracts';
import { hasUnit, isNested } from '../column-types.js';
import { type Relation, withPosition } from './relation.js';
import type { Statement } from './statement.js';
import {
  asDouble,
  computed,
  isNumber,
  isWhole,
  keyOf,
  present,
  sortKeyOf,
  sqlTypeOf,
  type Term,
  unfit,
  valueOf,
} from './terms.js';

interface Accumulator {
  fits: (term: Term) => boolean;
  /** @param position A column that counts the rows, which is there if `needsOrder` asked for it. */
  apply: (term: Term, statement: Statement, position: string) => Term;
  needsOrder?: true;
  /** Computes what is accumulated in place of the term, with window functions over the rows of each group. */
  prepare?: (term: Term, partition: string) => Term;
}

export interface Measured {
  /** An accumulator's. */
  name: string;
  term: Term;
}

/** Missing values take no part. */
export function numbersIn(term: Term, operation: string): string {
  return present(computed(asDouble(term, operation), 'float64'));
}

/** DuckDB fails on an infinity where pandas answers NaN. */
function spread(name: string, sqlFunction: string): Accumulator {
  const apply = (term: Term): Term => {
    const value = numbersIn(term, name);
    const finite = `${sqlFunction}(CASE WHEN isfinite(${value}) THEN ${value} END)`;
    return computed(`CASE WHEN bool_or(isinf(${value})) THEN 'NaN' ELSE ${finite} END`, 'float64', term);
  };
  return { fits: isNumber, apply };
}

function extreme(sqlFunction: 'min' | 'max'): Accumulator {
  const apply = (term: Term, statement: Statement): Term => {
    const isKeyed = term.column.type === 'decimal' || term.column.categories?.ordered;
    const sql = isKeyed
      ? `arg_${sqlFunction}(${term.sql}, ${sortKeyOf(statement, term)})`
      : `${sqlFunction}(${present(term)})`;
    return { sql, column: term.column };
  };
  return { fits: ({ column }) => !isNested(column), apply };
}

function end(sqlFunction: 'arg_min' | 'arg_max'): Accumulator {
  const apply: Accumulator['apply'] = (term, _statement, position) => ({
    sql: `${sqlFunction}(${present(term)}, ${position})`,
    column: term.column,
  });
  return { fits: () => true, apply, needsOrder: true };
}

function sum(term: Term): Term {
  const { sql, column } = term;
  if (column.type === 'decimal') {
    return computed(
      `rtrim(rtrim(coalesce(sum(${sql}::DECIMAL(38, 18)), 0)::VARCHAR, '0'), '.')`,
      'decimal',
      term,
    );
  }
  if (!isWhole(term) && column.type !== 'duration')
    return computed(`coalesce(sum(${numbersIn(term, 'sum')}), 0)`, 'float64', term);
  const total = computed('', column.type === 'bool' ? 'int64' : column, term);
  return {
    ...total,
    sql: `coalesce(sum((${valueOf(term)})::${sqlTypeOf(total.column)}), 0)::${sqlTypeOf(total.column)}`,
  };
}

const MEAN: Accumulator = {
  fits: (term) => isNumber(term) || hasUnit(term.column),
  apply: (term) =>
    hasUnit(term.column)
      ? computed(`(sum(${term.sql}) // count(${term.sql}))::BIGINT`, term.column, term)
      : computed(`avg(${numbersIn(term, 'mean')})`, 'float64', term),
};

/** The mean of the one or two values in the middle. A sort can spill to disk, which DuckDB's own median cannot. */
const MEDIAN: Accumulator = {
  ...MEAN,
  prepare: (term, partition) => {
    const value = hasUnit(term.column) ? term : computed(numbersIn(term, 'median'), 'float64', term);
    const rank = `row_number() OVER (${partition} ORDER BY ${value.sql} NULLS LAST)`;
    const isMiddle = `2 * ${rank} - count(${value.sql}) OVER (${partition}) BETWEEN 0 AND 2`;
    return { sql: `CASE WHEN ${isMiddle} THEN ${value.sql} END`, column: value.column };
  },
};

export const ACCUMULATORS = new Map<string, Accumulator>(
  Object.entries({
    sum: { fits: (term) => isNumber(term) || term.column.type === 'duration', apply: sum },
    mean: MEAN,
    avg: MEAN,
    median: MEDIAN,
    min: extreme('min'),
    max: extreme('max'),
    std: spread('std', 'stddev_samp'),
    var: spread('var', 'var_samp'),
    nunique: { fits: () => true, apply: (term) => computed(`count(DISTINCT ${keyOf(term)})`, 'int64', term) },
    first: end('arg_min'),
    last: end('arg_max'),
    count: { fits: () => true, apply: (term) => computed(`count(${present(term)})`, 'int64', term) },
  } satisfies Record<string, Accumulator>),
);

export function accumulatorNamed(name: string): Accumulator {
  const accumulator = ACCUMULATORS.get(name);
  if (accumulator) return accumulator;
  throw new InvalidArgumentError(
    `There is no aggregation ${quote(name)}. The aggregations are ${quoteAll(ACCUMULATORS.keys())}.`,
  );
}

/**
 * @param keys They divide the rows into groups.
 * @returns The aggregate of each measure, and the rows to compute them from.
 */
export function accumulateAll(
  statement: Statement,
  given: Relation,
  measures: readonly Measured[],
  keys: readonly Term[] = [],
): { from: string; results: Term[] } {
  const needsOrder = measures.some(({ name }) => accumulatorNamed(name).needsOrder);
  const { from, position } = needsOrder ? withPosition(statement, given) : given;
  const partition = keys.length > 0 ? `PARTITION BY ${keys.map(keyOf).join(', ')}` : '';
  const added: string[] = [];
  const results = measures.map(({ name, term }) => {
    const { fits, prepare } = accumulatorNamed(name);
    if (!prepare || !fits(term)) return accumulate(name, term, statement, position);
    const { sql, column } = prepare(term, partition);
    const prepared = { sql: statement.name('f'), column };
    added.push(`${sql} AS ${prepared.sql}`);
    return accumulate(name, prepared, statement, position);
  });
  return {
    from: added.length > 0 ? statement.table(`SELECT *, ${added.join(', ')} FROM ${from}`) : from,
    results,
  };
}

export function accumulate(name: string, term: Term, statement: Statement, position = ''): Term {
  const accumulator = accumulatorNamed(name);
  if (!accumulator.fits(term)) throw unfit(name, term, 'numbers');
  return accumulator.apply({ ...term, sql: valueOf(term), predicate: undefined }, statement, position);
}
