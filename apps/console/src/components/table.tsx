import type { ReactNode } from 'react';
import { Action } from './form.js';
import { Empty } from './page.js';

export interface Column<Row> {
  title: ReactNode;
  cell: (row: Row) => ReactNode;
  order?: 'ascending' | 'descending';
}

interface TableProps<Row> {
  rows: readonly Row[];
  /** Cells by their column's title, or columns in full. */
  columns: Record<string, Column<Row>['cell']> | Column<Row>[];
  empty: ReactNode;
  more?: () => Promise<unknown>;
}

export function Table<Row>({ rows, columns: given, empty, more }: TableProps<Row>): ReactNode {
  const columns: Column<Row>[] = Array.isArray(given)
    ? given
    : Object.entries(given).map(([title, cell]) => ({ title, cell }));
  if (rows.length === 0 && !more) return <Empty>{empty}</Empty>;
  return (
    <>
      <div className="scroll" tabIndex={0}>
        <table>
          <thead>
            <tr>
              {columns.map(({ title, order }, position) => (
                <th key={position} scope="col" aria-sort={order}>
                  {title}
                </th>
              ))}
            </tr>
          </thead>
          <tbody>
            {rows.map((row, line) => (
              <tr key={line}>
                {columns.map(({ cell }, position) => (
                  <td key={position}>{cell(row)}</td>
                ))}
              </tr>
            ))}
          </tbody>
        </table>
      </div>
      {more && <Action run={more}>Show more</Action>}
    </>
  );
}
