import { create } from '@bufbuild/protobuf';
import {
  type Aggregate,
  ColumnSchema,
  InvalidArgumentError,
  packValue,
  quote,
  quoteAll,
  type Summary,
} from '@ohmline/contracts';
import { accumulate, accumulatorNamed, numbersIn } from '../accumulators.js';
import { asData, dataFields, fieldNamed, named, type Relation, withPosition } from '../relation.js';
import type { Statement } from '../statement.js';
import { computed, isNumber, keyOf, renamed, sortKeyOf, type Term } from '../terms.js';
import { oneRow } from './rows.js';

const DESCRIPTION = ['mean', 'std', 'min', 'max'];
const SUMMARIES = ['quantile', 'describe', 'correlation', 'covariance'];

/** Groups are sorted by their keys, and rows with a missing key belong to none. */
export function aggregate(
  statement: Statement,
  given: Relation,
  { keys: keyNames, measures }: Aggregate,
): Relation {
  const needsOrder = measures.some((measure) => accumulatorNamed(measure.function).needsOrder);
  const relation = needsOrder ? withPosition(statement, given) : given;
  const keys = keyNames.map((name) => fieldNamed(relation, name));
  const terms = measures.flatMap(({ column, function: name, keepName }) => {
    const fits = (term: Term): boolean =>
      keys.length > 0 || name === 'count' ? accumulatorNamed(name).fits(term) : isNumber(term);
    const inputs =
      column === undefined
        ? dataFields(relation).filter((term) => !keys.includes(term) && fits(term))
        : [fieldNamed(relation, column)];
    if (inputs.length === 0 && name !== 'count') throw noNumbers(relation, name);
    return inputs.map((term) => {
      const result = asData(accumulate(name, term, statement, relation.position));
      return keepName ? result : renamed(result, `${term.column.name}_${name}`);
    });
  });
  if (keys.length === 0) return oneRow(statement, relation.from, terms);
  const levels = keys.map((key) => ({
    sql: `any_value(${key.sql})`,
    column: { ...key.column, index: true },
  }));
  const { fields, list } = named(statement, [...levels, ...terms]);
  const present = keys.map((key) => `${keyOf(key)} IS NOT NULL`).join(' AND ');
  return {
    from: statement.table(
      `SELECT ${list.join(', ')} FROM ${relation.from} WHERE ${present} GROUP BY ${keys.map(keyOf).join(', ')}`,
    ),
    fields,
    order: fields
      .slice(0, keys.length)
      .map((level) => (level.column.type === 'json' ? keyOf(level) : sortKeyOf(statement, level))),
    isInOrder: false,
  };
}

export function summary(statement: Statement, relation: Relation, { kind, quantiles }: Summary): Relation {
  if (!SUMMARIES.includes(kind))
    throw new InvalidArgumentError(
      `There is no summary ${quote(kind)}. The summaries are ${quoteAll(SUMMARIES)}.`,
    );
  if (!quantiles.every((share) => share >= 0 && share <= 1))
    throw new InvalidArgumentError('A quantile lies between 0 and 1.');
  const columns = dataFields(relation).filter((term) => isNumber(term) && term.column.type !== 'bool');
  if (columns.length === 0) throw noNumbers(relation, kind);
  const isMatrix = kind === 'correlation' || kind === 'covariance';
  const shares = quantiles.length === 0 && kind === 'quantile' ? [0.5] : quantiles;
  const statistics = kind === 'describe' ? DESCRIPTION : [];
  const labels = isMatrix
    ? columns.map(({ column }) => column.name)
    : [...statistics, ...shares.map((share) => `p${share}`)];
  const lists = columns.map((term) => {
    if (isMatrix) return `[${columns.map((other) => paired(kind, term, other)).join(', ')}]`;
    const described = statistics.map(
      (name) => accumulate(name, computed(numbersIn(term, kind), 'float64'), statement).sql,
    );
    const quantile = shares.length > 0 ? quantilesOf(numbersIn(term, kind), relation.from, shares) : '[]';
    return `list_concat([${described.join(', ')}]::DOUBLE[], ${quantile})`;
  });
  const totals = oneRow(
    statement,
    relation.from,
    lists.map((sql) => computed(sql, 'json')),
  );
  // The label makes the index one without a name in pandas.
  const index = create(ColumnSchema, {
    name: isMatrix ? 'column' : 'statistic',
    type: 'string',
    index: true,
    label: packValue(null),
  });
  const { fields, list } = named(statement, [
    { sql: `unnest(${statement.texts(labels)})`, column: index },
    ...totals.fields.map(({ sql }, place) => computed(`unnest(${sql})`, 'float64', columns[place])),
  ]);
  const position = statement.name('position');
  const from = statement.table(
    `SELECT ${list.join(', ')}, unnest(range(${labels.length})) AS ${position} FROM ${totals.from}`,
  );
  return { from, fields, order: [position], isInOrder: true, position };
}

/** By a sort, which can spill to disk. DuckDB's own quantile holds every value, outside its memory limit. */
function quantilesOf(value: string, from: string, shares: readonly number[]): string {
  const ranked = `SELECT ${value} AS number, row_number() OVER (ORDER BY ${value}) - 1 AS rank FROM ${from} WHERE ${value} IS NOT NULL`;
  const each = shares.map((share) => {
    const place = `(${share}::DOUBLE * last)`;
    const [below, above] = ['floor', 'ceil'].map((round) => `max(number) FILTER (rank = ${round}${place})`);
    return `CASE WHEN ${below} = ${above} THEN ${below} ELSE ${below} + (${above} - ${below}) * max(${place} % 1) END`;
  });
  return `(SELECT [${each.join(', ')}] FROM (${ranked}), (SELECT count(${value}) - 1 AS last FROM ${from}))`;
}

/** Over the rows in which both are finite, as in pandas. */
function paired(kind: string, one: Term, other: Term): string {
  const finite = (term: Term): string =>
    `CASE WHEN isfinite(${numbersIn(term, kind)}) THEN ${numbersIn(term, kind)} END`;
  return `${kind === 'correlation' ? 'corr' : 'covar_samp'}(${finite(one)}, ${finite(other)})`;
}

function noNumbers(relation: Relation, operation: string): InvalidArgumentError {
  const names = quoteAll(dataFields(relation).map(({ column }) => column.name));
  return new InvalidArgumentError(
    `${operation} applies to none of the columns ${names}. Select one of numbers.`,
  );
}
