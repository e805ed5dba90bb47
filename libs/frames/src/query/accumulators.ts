import { InvalidArgumentError, quote, quoteAll } from '@ohmline/contracts';
import { hasUnit } from '../column-types.js';
import type { Statement } from './statement.js';
import {
  asDouble,
  computed,
  isNumber,
  isWhole,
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
  return { fits: ({ column }) => column.type !== 'json', apply };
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

export const ACCUMULATORS = new Map<string, Accumulator>(
  Object.entries({
    sum: { fits: (term) => isNumber(term) || term.column.type === 'duration', apply: sum },
    mean: MEAN,
    avg: MEAN,
    min: extreme('min'),
    max: extreme('max'),
    std: spread('std', 'stddev_samp'),
    var: spread('var', 'var_samp'),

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

export function accumulate(name: string, term: Term, statement: Statement, position = ''): Term {
  const accumulator = accumulatorNamed(name);
  if (!accumulator.fits(term)) throw unfit(name, term, 'numbers');
  return accumulator.apply({ ...term, sql: valueOf(term), predicate: undefined }, statement, position);
}
