import type { Relation } from './relation.js';
import type { Source } from './source.js';
import type { Statement } from './statement.js';
import type { Term } from './terms.js';

/** A nested field that a filter names. Only the data can show whether there is such a field. */
export interface Probe {
  source: Source;
  /** The column that it is in, and the field itself. */
  column: Term;
  field: string;
  name: string;
}

export interface Compilation {
  statement: Statement;
  probes: Probe[];
  sources: Source[];
}

/** Where an expression is compiled, and what it turned out to need. */
export interface Scope extends Compilation {
  relation: Relation;
  /** What `each` stands for. */
  each?: Term;
  /** DuckDB makes a join of a subquery, which may change the order of the rows. */
  hasSubquery?: boolean;
  /** It looks at all the relation's rows, so none may be left out beforehand. */
  readsAllRows?: boolean;
  /** The window functions that are still to be added to the relation, by their names. */
  windows?: Map<string, string>;
}
