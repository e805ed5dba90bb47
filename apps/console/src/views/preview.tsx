import type { JsonValue } from '@bufbuild/protobuf';
import type { TableSummary } from '@ohmline/contracts/v1/store';
import type { ReactNode } from 'react';
import { useChoices } from '../address.js';
import { useLoaded } from '../api.js';
import { Form } from '../components/form.js';
import { Guarded } from '../components/page.js';
import { Table } from '../components/table.js';
import { countOf, textOf } from '../values.js';
import { readRows } from './rows.js';

const PAGE_ROWS = 12;
const MAX_CELL_CHARACTERS = 200;
/** Marks the parameters of the URL that are filters. */
const FILTER = 'where.';
const OPERATORS: Partial<Record<string, string>> = {
  eq: '=',
  ne: '≠',
  gt: '>',
  gte: '≥',
  lt: '<',
  lte: '≤',
  contains: 'contains',
  startswith: 'starts with',
  in: 'is one of',
  isnull: 'is missing',
};

export function Preview({ dataset, table }: { dataset: string; table: TableSummary }): ReactNode {
  const [choices, choose] = useChoices();
  const filters = Object.entries(choices).flatMap(([key, value = '']): [string, string][] =>
    key.startsWith(FILTER) ? [[key.slice(FILTER.length), value]] : [],
  );
  return (
    <>
      <Form
        action="Add filter"
        isQuery
        submit={(text) =>
          choose({
            [`${FILTER}${text('column')}__${text('operator')}`]:
              text('value') || (text('operator') === 'isnull' ? 'true' : ''),
            page: '',
          })
        }
      >
        <label>
          Column
          <select name="column">
            {table.columns.map(
              ({ name }) =>
                name && (
                  <option key={name} value={name}>
                    {name}
                  </option>
                ),
            )}
          </select>
        </label>
        <label>
          Condition
          <select name="operator">
            {Object.entries(OPERATORS).map(([operator, words]) => (
              <option key={operator} value={operator}>
                {words}
              </option>
            ))}
          </select>
        </label>
        <label>
          Value
          <input name="value" />
        </label>
      </Form>
      <div className="row">
        {filters.map(([key, value]) => (
          <button
            key={key}
            className="secondary"
            title="Remove this filter"
            onClick={() => choose({ [FILTER + key]: '', page: '' })}
          >
            {key.replace(/__(\w+?)$/, (whole, operator: string) => ` ${OPERATORS[operator] ?? whole}`)}{' '}
            {value} ✕
          </button>
        ))}
      </div>
      <Guarded>
        <Paged dataset={dataset} filters={filters} rows={Number(table.rows)} />
      </Guarded>
    </>
  );
}

function Paged({
  dataset,
  filters,
  rows,
}: {
  dataset: string;
  filters: [string, string][];
  rows: number;
}): ReactNode {
  const [choices, choose] = useChoices();
  const steps = filters.length > 0 ? [{ filter: { whereText: Object.fromEntries(filters) } }] : [];
  const total = useLoaded(['count', dataset, steps], async (api) =>
    steps.length > 0
      ? Number(textOf((await readRows(api, dataset, [...steps, { count: {} }])).rows[0]?.[0]))
      : rows,
  );
  const last = Math.max(Math.ceil(total / PAGE_ROWS), 1);
  const page = Math.min(Math.max(Math.floor(Number(choices.page)) || 1, 1), last);
  return (
    <>
      <Guarded>
        <Rows dataset={dataset} steps={steps} skip={(page - 1) * PAGE_ROWS} />
      </Guarded>
      <div className="row">
        {Object.entries({
          First: 1,
          Previous: Math.max(page - 1, 1),
          Next: Math.min(page + 1, last),
          Last: last,
        }).map(([title, target]) => (
          <button
            key={title}
            className="outline contrast"
            disabled={target === page}
            onClick={() => choose({ page: String(target) })}
          >
            {title}
          </button>
        ))}
        <span role="status" className="muted">
          Page {page.toLocaleString('en')} of {last.toLocaleString('en')}, {countOf(total, 'row')}
        </span>
      </div>
    </>
  );
}

function Rows({
  dataset,
  steps,
  skip,
}: {
  dataset: string;
  steps: Parameters<typeof readRows>[2];
  skip: number;
}): ReactNode {
  const { columns, rows } = useLoaded(['rows', dataset, steps, skip], (api) =>
    readRows(api, dataset, steps, { skip, limit: PAGE_ROWS }),
  );
  const shown = (cell: JsonValue = null): ReactNode =>
    cell === null ? (
      <i className="muted">missing</i>
    ) : (
      textOf(cell).replace(new RegExp(`^(.{${MAX_CELL_CHARACTERS}}).+`, 'su'), '$1…')
    );
  return (
    <Table
      rows={rows}
      columns={columns.map((title, position) => ({
        title,
        cell: (row: JsonValue[]) => shown(row[position]),
      }))}
      empty="No row matches."
    />
  );
}
