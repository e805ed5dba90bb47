import {
  type Column,
  InvalidArgumentError,
  type OhmlineError,
  type Plan,
  quote,
  quoteAll,
  type Step,
} from '@ohmline/contracts';
import { parseReference, selectColumns } from '@ohmline/metadata';
import { checkColumns, fieldName } from '../column-types.js';
import { OPERATORS } from './operators.js';
import { dataFields, orderBy, type Relation, withIndex } from './relation.js';
import type { Compilation, Probe } from './scope.js';
import { Source, type SourceFile, type TableInfo } from './source.js';
import { Statement } from './statement.js';
import { project, select } from './steps/columns.js';
import { locate } from './steps/locate.js';
import { merge } from './steps/merge.js';
import { count, filter, slice, sort, take, unique } from './steps/rows.js';
import { aggregate, summary } from './steps/statistics.js';
import { sqlTypeOf } from './terms.js';

const MAX_STEPS = 200;

export interface Sql {
  sql: string;
  parameters: Map<string, string>;
}

/** Finds out whether any row has a nested field. It returns no row if so, and else the fields that there are. */
export interface FieldCheck extends Sql {
  error: (fields: readonly string[]) => OhmlineError;
}

/** Every dataset that a plan reads, as the plan names it. */
export function datasetsOf({ dataset, steps }: Plan): string[] {
  return [
    dataset,
    ...steps.flatMap(({ operation }) =>
      operation.case === 'merge' && operation.value.right ? datasetsOf(operation.value.right) : [],
    ),
  ];
}

/** A plan as one DuckDB query, which lacks only the files that it reads. */
export class CompiledPlan {
  readonly columns: Column[];
  readonly sources: Source[] = [];
  private readonly compilation: Compilation = { statement: new Statement(), probes: [] };
  private readonly query: string;
  private steps = 0;

  constructor(
    plan: Plan,
    private readonly tableOf: (dataset: string) => TableInfo,
  ) {
    const rows = this.compile(plan);
    const relation = rows.fields.length > 0 ? rows : withIndex(this.compilation.statement, rows);
    this.columns = relation.fields.map(({ column }) => column);
    checkColumns(this.columns);
    const list = relation.fields.map(
      ({ sql, column }, position) => `(${sql})::${sqlTypeOf(column)} AS ${fieldName(position)}`,
    );
    this.query = `SELECT ${list.join(', ')} FROM ${relation.from}${orderBy(relation)}`;
  }

  placesReadOf(source: Source): number[] {
    return source.placesIn(this.query);
  }

  render(filesOf: (source: Source) => readonly SourceFile[], query = this.query): Sql {
    const { statement } = this.compilation;
    const parameters = new Map(statement.parameters);
    const pathSql = (path: string): string => {
      parameters.set(`file${parameters.size}`, path);
      return `$file${parameters.size - 1}`;
    };
    return {
      sql: statement.render(
        this.sources.map((source) => source.render(filesOf(source), pathSql)),
        query,
      ),
      parameters,
    };
  }

  fieldChecks(filesOf: (source: Source) => readonly SourceFile[]): FieldCheck[] {
    return this.compilation.probes
      .filter(({ source }) => source.table.rows > 0)
      .map((probe) => {
        const rows = probe.source.name;
        const keys = `SELECT DISTINCT unnest(json_keys(${probe.column.sql})) AS key FROM (FROM ${rows} LIMIT 1000)`;
        const query = `SELECT (SELECT list(key ORDER BY key) FROM (${keys})) WHERE (SELECT 1 FROM ${rows} WHERE ${probe.field} IS NOT NULL LIMIT 1) IS NULL`;
        return { ...this.render(filesOf, query), error: (fields) => noSuchField(probe, fields) };
      });
  }

  /** The error that a step asked DuckDB to end the query with, if that is what happened. */
  failureIn(message: string): OhmlineError | undefined {
    return this.compilation.statement.failureIn(message);
  }

  private compile({ dataset, steps }: Plan): Relation {
    if ((this.steps += steps.length) > MAX_STEPS) {
      throw new InvalidArgumentError(
        `The plan has over ${MAX_STEPS} steps. Store a part of it as a dataset.`,
      );
    }
    const source = new Source(this.compilation.statement, dataset, this.tableOf(dataset));
    this.sources.push(source);
    const whole = source.relation();
    const { columns } = parseReference(dataset);
    const names = dataFields(whole).map(({ column }) => column.name);
    const first = columns === undefined ? whole : select(whole, selectColumns(columns, names));
    return steps.reduce((relation, step) => this.apply(relation, step), first);
  }

  private apply(relation: Relation, { operation }: Step): Relation {
    const { compilation } = this;
    const { statement } = compilation;
    switch (operation.case) {
      case 'select':
        return select(relation, operation.value.names);
      case 'project':
        return project(compilation, relation, operation.value);
      case 'filter':
        return filter(compilation, relation, operation.value);
      case 'locate':
        return locate(compilation, relation, operation.value);
      case 'sort':
        return sort(statement, relation, operation.value.names);
      case 'slice':
        return slice(statement, relation, operation.value);
      case 'take':
        return take(statement, relation, operation.value);
      case 'unique':
        return unique(statement, relation);
      case 'count':
        return count(statement, relation);
      case 'aggregate':
        return aggregate(statement, relation, operation.value);
      case 'summary':
        return summary(statement, relation, operation.value);
      default:
        if (operation.value?.right)
          return merge(statement, relation, this.compile(operation.value.right), operation.value);
        throw new InvalidArgumentError(
          'A step of the plan is empty. Give it an operation, and a merge its right side.',
        );
    }
  }
}

function noSuchField({ column, name }: Probe, fields: readonly string[]): OhmlineError {
  return new InvalidArgumentError(
    `No row has the field ${quote(name)} in ${quote(column.column.name)}. Its fields include ${quoteAll(fields)}, ` +
      `and the operators are ${quoteAll(OPERATORS.keys())}.`,
  );
}
