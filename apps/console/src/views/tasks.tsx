import { timestampMs } from '@bufbuild/protobuf/wkt';
import { RuntimeService } from '@ohmline/contracts/v1/runtime';
import { type Task, TaskStatus } from '@ohmline/contracts/v1/task';
import type { ReactNode } from 'react';
import { useChoices } from '../address.js';
import { LIVE, usePages } from '../api.js';
import { Status, TaskLink, Time } from '../components/cells.js';
import { Form } from '../components/form.js';
import { Guarded, Page, Panel } from '../components/page.js';
import { Table } from '../components/table.js';
import { rounded } from '../values.js';

const STATUSES = ['PENDING', 'STARTED', 'SUCCESS', 'FAILURE', 'CANCELLED'] as const;

export function Tasks(): ReactNode {
  const [{ status = '', label = '' }, choose] = useChoices();
  return (
    <Page title="Tasks" about="The newest first. The list keeps itself up to date.">
      <Panel>
        <Form
          key={status + label}
          action="Filter"
          isQuery
          submit={(text) => choose({ status: text('status'), label: text('label') })}
        >
          <label>
            Status
            <select name="status" defaultValue={status}>
              <option value="">any</option>
              {STATUSES.map((each) => (
                <option key={each} value={each}>
                  {each.toLowerCase()}
                </option>
              ))}
            </select>
          </label>
          <label>
            Label
            <input name="label" defaultValue={label} />
          </label>
        </Form>
        <Guarded>
          <TaskTable
            status={TaskStatus[STATUSES.find((each) => each === status) ?? 'UNSPECIFIED']}
            label={label}
          />
        </Guarded>
      </Panel>
    </Page>
  );
}

export function TaskTable(query: { status?: TaskStatus; label?: string; parentId?: string }): ReactNode {
  const { pages, more } = usePages(
    RuntimeService.method.listTasks,
    (pageToken) => ({ ...query, pageSize: 50, pageToken }),
    LIVE,
  );
  return (
    <Table
      rows={pages.flatMap(({ tasks }) => tasks)}
      columns={{
        Task: ({ id, summary, parentId }) => (
          <>
            <TaskLink id={id}>{summary}</TaskLink>{' '}
            {parentId && <small>step {id.replace(/^\w+\./, '')}</small>}
          </>
        ),
        Status: ({ status }) => <Status of={TaskStatus[status]} />,
        Label: ({ label }) => label,
        Submitted: ({ created }) => <Time of={created} />,
        Took: durationOf,
      }}
      empty="There are no such tasks."
      more={more}
    />
  );
}

export function durationOf({ started, ended }: Task): string {
  const seconds = started && ended && (timestampMs(ended) - timestampMs(started)) / 1000;
  return seconds === undefined
    ? ''
    : seconds < 120
      ? `${rounded(seconds, 2)} s`
      : `${Math.round(seconds / 60)} min`;
}
