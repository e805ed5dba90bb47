import { RuntimeService } from '@ohmline/contracts/v1/runtime';
import { type Task, TaskStatus } from '@ohmline/contracts/v1/task';
import type { ReactNode } from 'react';
import { useChoices } from '../address.js';
import { LIVE, useApi, useCall } from '../api.js';
import { ObjectLink, Status, TaskLink, Time } from '../components/cells.js';
import { Action, newRequestId } from '../components/form.js';
import { Page, Panel, Verbatim } from '../components/page.js';
import { Table } from '../components/table.js';
import { useMay } from '../session.js';
import { jsonOf } from '../values.js';
import { Steps } from './steps.js';
import { TaskLog } from './task-log.js';
import { durationOf, TaskTable } from './tasks.js';

export function TaskPage(): ReactNode {
  const [{ id = '' }] = useChoices();
  return (
    <Page title="Task" about={id}>
      <TaskPanels id={id} />
    </Page>
  );
}

function TaskPanels({ id }: { id: string }): ReactNode {
  const { task } = useCall(RuntimeService.method.getTask, { id }, LIVE / 2);
  if (!task) return undefined;
  const { failure, result: { content } = {}, waitingReason } = task;
  return (
    <>
      <Panel title={task.summary}>
        <Table<Task>
          rows={[task]}
          columns={{
            Status: ({ status }) => (
              <span role="status">
                <Status of={TaskStatus[status]} />
              </span>
            ),
            Label: ({ label }) => label,
            ...(!task.pipeline && { Worker: ({ worker }) => worker, Attempts: ({ attempts }) => attempts }),
            Submitted: ({ created }) => <Time of={created} />,
            Took: durationOf,
            ...(task.parentId && { 'Step of': ({ parentId }) => <TaskLink id={parentId} /> }),
          }}
          empty=""
        />
        {(waitingReason || task.status === TaskStatus.PENDING) && (
          <p>{waitingReason || 'It waits for a free slot, for the steps before it, or for its next try.'}</p>
        )}
        <Actions task={task} />
      </Panel>
      {failure && (
        <Panel title="Failure">
          <p className="bad">
            {failure.type}: {failure.message}
          </p>
          {failure.stepId && (
            <p>
              It began in <TaskLink id={failure.stepId}>{failure.stepSummary}</TaskLink>.
            </p>
          )}
          {failure.traceback && <Verbatim>{failure.traceback}</Verbatim>}
        </Panel>
      )}
      {content?.case && (
        <Panel title="Result">
          {content.case === 'dataset' ? (
            <ObjectLink prefix="data/" name={content.value} />
          ) : (
            <Verbatim>{JSON.stringify(jsonOf(content.value), undefined, 2)}</Verbatim>
          )}
        </Panel>
      )}
      {task.pipeline ? (
        <Panel title="Steps">
          <Steps pipeline={task} />
          <TaskTable parentId={id} />
        </Panel>
      ) : (
        <>
          <Children id={id} />
          <Panel title="Log">
            <TaskLog id={id} hasEnded={task.ended !== undefined} />
          </Panel>
        </>
      )}
    </>
  );
}

/** Only a workflow has any. */
function Children({ id }: { id: string }): ReactNode {
  const { tasks } = useCall(RuntimeService.method.listTasks, { parentId: id, pageSize: 1 }, LIVE);
  return (
    tasks.length > 0 && (
      <Panel title="Children">
        <TaskTable parentId={id} />
      </Panel>
    )
  );
}

function Actions({ task: { id, ended, status, parentId } }: { task: Task }): ReactNode {
  const { call } = useApi();
  if (!useMay('write')) return undefined;
  if (!ended)
    return (
      <Action key="cancel" run={() => call(RuntimeService.method.cancel, { id })}>
        Cancel
      </Action>
    );
  return (
    status !== TaskStatus.SUCCESS &&
    !parentId && (
      <Action key="retry" run={() => call(RuntimeService.method.retry, { id, requestId: newRequestId() })}>
        Retry
      </Action>
    )
  );
}
