import { LimitError, type OhmlineError } from '@ohmline/contracts';
import type { Origin } from './terms.js';

const MAX_SQL_CHARACTERS = 2_000_000;
/** A step may have an expression for each column, so a wide table earns its plan more room. */
const CHARACTERS_PER_COLUMN = 2000;
const NAME = /\b[a-z]+\d+\b/g;

/** One DuckDB statement as it is built. Users' text enters it through `text` alone, as a parameter. */
export class Statement {
  readonly parameters = new Map<string, string>();
  /** The names that stand for a stored column as it is. Wherever one is in scope, so is its source's row number. */
  readonly copies = new Map<string, Origin>();
  private readonly tables: string[] = [];
  private readonly failures: ((detail: number) => OhmlineError)[] = [];
  private count = 0;
  private size = 0;
  private maxSize = MAX_SQL_CHARACTERS;
  private readonly mentioned = new Set<string>();

  /** A name that nothing else in the statement has, so that every step can pass all columns on. */
  name(prefix: string): string {
    return `${prefix}${++this.count}`;
  }

  text(value: string): string {
    const name = this.name('p');
    // The driver would end the text at its first NUL.
    const hasNul = value.includes('\0');
    this.parameters.set(name, hasNul ? Buffer.from(value).toString('hex') : value);
    return hasNul ? `decode(unhex($${name}::VARCHAR))` : `$${name}::VARCHAR`;
  }

  texts(values: readonly string[]): string {
    return `from_json(${this.text(JSON.stringify(values))}, '["VARCHAR"]')`;
  }

  /** @returns The name under which later steps find the query's rows. */
  table(query: string): string {
    const name = this.name('t');
    this.tables.push(`${name} AS NOT MATERIALIZED (${this.checked(query)})`);
    for (const mentioned of namesIn(query)) this.mentioned.add(mentioned);
    return name;
  }

  makeRoomFor(columns: number): void {
    this.maxSize = Math.max(this.maxSize, Math.min(columns * CHARACTERS_PER_COLUMN, 10 * MAX_SQL_CHARACTERS));
  }

  checked(sql: string): string {
    if ((this.size += sql.length) <= this.maxSize) return sql;
    throw new LimitError(
      'The plan is too large. Store a part of it as a dataset, or use "in" for a list of values.',
    );
  }

  /** SQL that ends the query with an error which only the data can show. */
  failure(explain: (detail: number) => OhmlineError, detail: string): string {
    return `error('OHMLINE ${this.failures.push(explain) - 1} ' || ${detail})`;
  }

  failureIn(message: string): OhmlineError | undefined {
    const [, failure, detail] = /^Invalid Input Error: OHMLINE (\d+) (-?\d+)/.exec(message) ?? [];
    return this.failures[Number(failure)]?.(Number(detail));
  }

  render(sources: readonly string[], query: string): string {
    return `WITH ${[...sources, ...this.tables].join(',\n')}\n${query}`;
  }

  /** Gives a test of whether the query or one of the tables uses a name. */
  mentionsOf(query: string): (name: string) => boolean {
    const own = new Set(namesIn(query));
    return (name) => own.has(name) || this.mentioned.has(name);
  }
}

/** Those that `Statement.name` has given. */
export function namesIn(sql: string): string[] {
  return sql.match(NAME) ?? [];
}
