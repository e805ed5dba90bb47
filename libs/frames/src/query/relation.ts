import { create } from '@bufbuild/protobuf';
import { ColumnSchema } from '@ohmline/contracts';
import { positionOfColumn } from '@ohmline/metadata';
import type { Nearness } from './conditions.js';
import type { Source } from './source.js';
import type { Statement } from './statement.js';
import { type Term, valueOf } from './terms.js';

/** The rows after some steps of a plan. */
export interface Relation {
  from: string;
  /** The index, if there is one yet, and the columns. */
  fields: Term[];
  /** The sort keys that give every row its place. */
  order: string[];
  /** DuckDB keeps the order of a scan through filters and projections, which spares a sort. */
  isInOrder: boolean;
  /** A column that counts the rows from 0. */
  position?: string;
  /** Set while a filter may still narrow what is read of this source. */
  source?: Source;
  /** Set while the rows are those of one `near` filter alone, in its order. */
  nearest?: Nearness;
}

export function dataFields({ fields }: Relation): Term[] {
  return fields.filter(({ column }) => !column.index);
}

export function indexFields({ fields }: Relation): Term[] {
  return fields.filter(({ column }) => column.index);
}

/** The columns, and then the levels of the index that have a name. */
export function namedFields(relation: Relation): Term[] {
  return [...dataFields(relation), ...indexFields(relation).filter(({ column }) => column.name)];
}

export function fieldNamed(relation: Relation, name: string): Term {
  const fields = namedFields(relation);
  return fields[
    positionOfColumn(
      name,
      fields.map(({ column }) => column.name),
    )
  ] as Term;
}

/** The named columns, or without any name all of them. */
export function fieldsNamed(relation: Relation, names: readonly string[]): Term[] {
  if (names.length === 0) return dataFields(relation);
  const byName = new Map(
    namedFields(relation)
      .reverse()
      .map((field) => [field.column.name, field]),
  );
  return [...new Set(names)].map((name) => byName.get(name) ?? fieldNamed(relation, name));
}

export function orderBy({ order, isInOrder }: Relation): string {
  return isInOrder ? '' : ` ORDER BY ${order.join(', ')}`;
}

export function withPosition(statement: Statement, relation: Relation): Relation & { position: string } {
  if (relation.position) return { ...relation, position: relation.position };
  const position = statement.name('position');
  const from = statement.table(
    `SELECT *, row_number() OVER (${orderBy(relation)}) - 1 AS ${position} FROM ${relation.from}`,
  );
  return { from, fields: relation.fields, order: [position], isInOrder: relation.isInOrder, position };
}

/** Rows without an index are labelled by their position, which must be fixed before a step moves them. */
export function withIndex(statement: Statement, relation: Relation): Relation {
  if (indexFields(relation).length > 0) return relation;
  const numbered = withPosition(statement, relation);
  const index = { sql: numbered.position, column: create(ColumnSchema, { type: 'int64', index: true }) };
  return { ...numbered, fields: [index, ...numbered.fields] };
}

/** Gives each term a name of its own, so that later steps do not repeat its SQL. */
export function named(statement: Statement, terms: readonly Term[]): { fields: Term[]; list: string[] } {
  const fields = terms.map(({ sql, column }) => {
    const name = statement.name('f');
    const origin = statement.copies.get(sql);
    if (origin) statement.copies.set(name, origin);
    return { sql: name, column };
  });
  return { fields, list: terms.map((term, position) => `${valueOf(term)} AS ${fields[position]?.sql}`) };
}

export function asData(term: Term): Term {
  return { ...term, column: { ...term.column, index: false } };
}
