import { LimitError, type OhmlineError } from '@ohmline/contracts';

const MAX_SQL_CHARACTERS = 2_000_000;

/** One DuckDB statement as it is built. Users' text enters it through `text` alone, as a parameter. */
export class Statement {
  readonly parameters = new Map<string, string>();
  private readonly tables: string[] = [];
  private readonly failures: ((detail: number) => OhmlineError)[] = [];
  private count = 0;
  private size = 0;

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
    return name;
  }

  checked(sql: string): string {
    if ((this.size += sql.length) <= MAX_SQL_CHARACTERS) return sql;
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

  mentions(name: string, query: string): boolean {
    const pattern = new RegExp(`\\b${name}\\b`);
    return pattern.test(query) || this.tables.some((table) => pattern.test(table));
  }
}
