import type { Column, Segment, SegmentField } from '@ohmline/contracts';
import { hasUnit, nanosecondsPerUnit } from '../column-types.js';
import type { Condition } from './conditions.js';
import type { Relation } from './relation.js';
import type { Statement } from './statement.js';
import { sqlTypeOf } from './terms.js';

/** What the compiler needs to know of a stored table. */
export interface TableInfo {
  columns: Column[];
  rows: number;
  /** A filter's field is then looked for inside each document. */
  isDocuments: boolean;
  /** Filtered rows may then come from an index, in its order. */
  hasIndexes: boolean;
}

/** A segment on disk. One that an index filled has its rows' numbers in a field. */
export interface SourceFile extends Pick<Segment, 'rows' | 'fields'> {
  path: string;
  rowField?: string;
}

/** One use of a table in a plan. Its files are chosen after the plan has shown what it needs of them. */
export class Source {
  readonly name: string;
  readonly conditions: Condition[] = [];
  private readonly fields: string[];
  private readonly rowNumber: string;

  constructor(
    private readonly statement: Statement,
    readonly dataset: string,
    readonly table: TableInfo,
  ) {
    this.name = statement.name('source');
    this.rowNumber = statement.name('row');
    this.fields = table.columns.map(() => statement.name('f'));
  }

  relation(): Relation {
    const { name, rowNumber, table } = this;
    const levels = table.columns.filter((column) => column.index).length;
    const fields = table.columns.map((column, place) => {
      const sql = this.fields[place] ?? '';
      // Rows that were appended without an index are labelled by their position.
      const isPositional = column.index && !column.name && levels === 1 && column.type === 'int64';
      return isPositional
        ? { sql: `coalesce(${sql}, ${rowNumber})`, column }
        : { sql, column, origin: { source: this, place } };
    });
    return { from: name, fields, order: [rowNumber], isInOrder: true, position: rowNumber, source: this };
  }

  /** The places of the columns that a query reads. */
  placesIn(query: string): number[] {
    return this.fields.flatMap((field, place) => (this.statement.mentions(field, query) ? [place] : []));
  }

  render(files: readonly SourceFile[], pathSql: (path: string) => string): string {
    const groups: { files: SourceFile[]; layout: string; starts: number[] }[] = [];
    let start = 0;
    for (const file of files) {
      const layout = this.cellsOf(file.fields);
      if (groups.at(-1)?.layout !== layout) groups.push({ files: [], layout, starts: [] });
      groups.at(-1)?.files.push(file);
      groups.at(-1)?.starts.push(start);
      start += file.rows;
    }
    // Parquet's statistics leave NaN out, and DuckDB would otherwise conclude that there is none.
    const parts = groups.map(({ files: alike, layout, starts }) => {
      const row =
        alike[0]?.rowField ?? `[${starts.join(', ')}][file_index::BIGINT + 1]::BIGINT + file_row_number`;
      return `SELECT ${layout}${row} AS ${this.rowNumber} FROM read_parquet([${alike.map(({ path }) => pathSql(path)).join(', ')}], can_have_nan = true)`;
    });
    const rows =
      parts.join('\n  UNION ALL ') || `SELECT ${this.cellsOf([])}0::BIGINT AS ${this.rowNumber} WHERE false`;
    // The last segment may go on with the rows of later versions.
    return `${this.name} AS NOT MATERIALIZED (SELECT * FROM (${rows}) WHERE ${this.rowNumber} < ${this.table.rows})`;
  }

  private cellsOf(written: readonly SegmentField[]): string {
    return this.table.columns
      .map((column, place) => `${converted(written[place], column)} AS ${this.fields[place]}, `)
      .join('');
  }
}

/** Where the cast fails, the row is of a later version, whose column is wider. */
function converted(field: SegmentField | undefined, column: Column): string {
  if (!field?.name) return `NULL::${sqlTypeOf(column)}`;
  if (field.type !== column.type) return `TRY_CAST(${field.name} AS ${sqlTypeOf(column)})`;
  if (!hasUnit(column) || field.unit === column.unit) return field.name;
  const written = nanosecondsPerUnit(field);
  const wanted = nanosecondsPerUnit(column);
  return written > wanted ? `${field.name} * ${written / wanted}` : `${field.name} // ${wanted / written}`;
}
