import { type Column, InvalidArgumentError, type OhmlineError, quote, quoteAll } from '@ohmline/contracts';
import { checkColumns, fieldName, isVariableWidth } from '../column-types.js';
import { OPERATORS } from './operators.js';
import { orderBy, type Relation } from './relation.js';
import type { Compilation, Probe } from './scope.js';
import type { Source, SourceFile } from './source.js';
import { Statement } from './statement.js';
import { type Origin, sqlTypeOf } from './terms.js';

/** DuckDB sorts wide rows only as long as all of them fit into its memory, and then 2,048 at a time. */
const SORTED = { bytes: 48 * 2 ** 20, minRowBytes: 1024, maxRowBytes: 8192 };

/** A list of numbers takes up to this many times its size as JSON. */
const JSON_GROWTH = 5;

export interface Sql {
  sql: string;
  parameters: Map<string, unknown>;
}

export type FilesOf = (source: Source) => readonly SourceFile[];

/** Rows that can be computed some columns at a time. They come in the same order each time. */
export interface Selection {
  columns: Column[];
  /** About how large each column's cells are. */
  cellBytes: number[];
  /** About how much the query reads in all, and for each row. */
  rowBytes: number;
  inputBytes: number;
  /** Each column is named after its position. */
  select: (positions: readonly number[]) => Sql;
  /** How wide a row of `select` may be, if the rows must be sorted. */
  sortedRowBytes?: number;
  /** These columns are not for `select`. */
  lookups?: Lookup[];
}

/** Stored columns with large cells. The query orders their rows' numbers, and the cells are fetched afterwards. */
export interface Lookup {
  /** In the answer. */
  positions: number[];
  /** Gives the number of each row in its table, or null where it has none. */
  rowNumbers: Sql;
  /** Gives these columns for the whole table, and each row's number as `number`. */
  cells: Sql;
  /** The table's files, with the fields of these columns alone. */
  files: SourceFile[];
}

/** Finds out whether any row has a nested field. It returns no row if so, and else the fields that there are. */
export interface FieldCheck extends Sql {
  error: (fields: readonly string[]) => OhmlineError;
}

/** One DuckDB query, which lacks only the files that it reads. */
export class CompiledQuery {
  readonly columns: Column[];
  readonly sources: Source[] = [];
  private readonly compilation: Compilation = {
    statement: new Statement(),
    probes: [],
    sources: this.sources,
  };
  private readonly relation: Relation;

  constructor(build: (compilation: Compilation) => Relation) {
    this.relation = build(this.compilation);
    this.columns = this.relation.fields.map(({ column }) => column);
    checkColumns(this.columns);
  }

  placesReadOf(source: Source): number[] {
    return source.placesIn(this.queryOf([...this.columns.keys()]));
  }

  /** The whole query. */
  render(filesOf: FilesOf): Sql {
    return this.withSources(this.queryOf([...this.columns.keys()]), filesOf);
  }

  selection(filesOf: FilesOf): Selection {
    const { statement } = this.compilation;
    const origins = this.relation.fields.map(({ sql }) => statement.copies.get(sql));
    const read = this.sources.map((source) => ({
      rows: filesOf(source).reduce((sum, file) => sum + file.rows, 0),
      widths: this.placesReadOf(source).map((place) => bytesAt({ source, place })),
    }));
    const widest = read.flatMap(({ widths }) => widths).reduce((a, b) => Math.max(a, b), 8);
    const most = read.reduce((largest, { rows }) => Math.max(largest, rows), 1);
    const sortedRowBytes = Math.max(SORTED.minRowBytes, Math.min(SORTED.maxRowBytes, SORTED.bytes / most));
    return {
      columns: this.columns,
      cellBytes: this.columns.map((column, position) => {
        const origin = origins[position];
        return origin
          ? bytesAt(origin)
          : isVariableWidth(column)
            ? widest * (column.type === 'json' ? JSON_GROWTH : 1)
            : 8;
      }),
      rowBytes: read.flatMap(({ widths }) => widths).reduce((a, b) => a + b, 8 * this.columns.length),
      inputBytes: read.reduce((sum, { rows, widths }) => sum + rows * widths.reduce((a, b) => a + b, 8), 0),
      select: (positions) => this.withSources(this.queryOf(positions), filesOf),
      ...(!this.relation.isInOrder && {
        sortedRowBytes,
        lookups: this.sources.flatMap((source) => this.lookupIn(source, origins, sortedRowBytes, filesOf)),
      }),
    };
  }

  fieldChecks(filesOf: FilesOf): FieldCheck[] {
    return this.compilation.probes
      .filter(({ source }) => source.table.rows > 0)
      .map((probe) => {
        const rows = probe.source.name;
        const keys = `SELECT DISTINCT unnest(json_keys(${probe.column.sql})) AS key FROM (FROM ${rows} LIMIT 1000)`;
        const query = `SELECT (SELECT list(key ORDER BY key) FROM (${keys})) WHERE (SELECT 1 FROM ${rows} WHERE ${probe.field} IS NOT NULL LIMIT 1) IS NULL`;
        return { ...this.withSources(query, filesOf), error: (fields) => noSuchField(probe, fields) };
      });
  }

  /** The error that a step asked DuckDB to end the query with, if that is what happened. */
  failureIn(message: string): OhmlineError | undefined {
    return this.compilation.statement.failureIn(message);
  }

  private lookupIn(
    source: Source,
    origins: readonly (Origin | undefined)[],
    maxBytes: number,
    filesOf: FilesOf,
  ): Lookup[] {
    const large = [...origins.entries()].flatMap(([position, origin]) =>
      origin?.source === source && bytesAt(origin) > maxBytes ? [{ position, place: origin.place }] : [],
    );
    const files = filesOf(source);
    if (large.length === 0 || files.some(({ rowField }) => rowField)) return [];
    const query = `SELECT ${source.rowNumber}::DOUBLE AS c0 FROM ${this.relation.from}${orderBy(this.relation)}`;
    const list = large.map(({ position, place }) => `${source.fields[place]} AS ${fieldName(position)}`);
    return [
      {
        positions: large.map(({ position }) => position),
        rowNumbers: this.withSources(query, filesOf),
        cells: this.withSources(
          `SELECT ${source.rowNumber} AS number, ${list.join(', ')} FROM ${source.name}`,
          filesOf,
        ),
        files: files.map((file) => ({
          ...file,
          fields: large.flatMap(({ place }) => file.fields[place] ?? []),
        })),
      },
    ];
  }

  private queryOf(positions: readonly number[]): string {
    const { fields, from } = this.relation;
    const list = positions.flatMap((position) => {
      const field = fields[position];
      return field ? `(${field.sql})::${sqlTypeOf(field.column)} AS ${fieldName(position)}` : [];
    });
    return `SELECT ${list.join(', ')} FROM ${from}${orderBy(this.relation)}`;
  }

  private withSources(query: string, filesOf: FilesOf): Sql {
    const { statement } = this.compilation;
    const parameters = new Map(statement.parameters);
    const pathSql = (path: string): string => {
      parameters.set(`file${parameters.size}`, path);
      return `$file${parameters.size - 1}`;
    };
    const sources = this.sources.map((source) => source.render(query, filesOf(source), pathSql));
    return { sql: statement.render(sources, query), parameters };
  }
}

function bytesAt({ source, place }: Origin): number {
  return source.table.cellBytes[place] ?? 8;
}

function noSuchField({ column, name }: Probe, fields: readonly string[]): OhmlineError {
  return new InvalidArgumentError(
    `No row has the field ${quote(name)} in ${quote(column.column.name)}. Its fields include ${quoteAll(fields)}, ` +
      `and the operators are ${quoteAll(OPERATORS.keys())}.`,
  );
}
