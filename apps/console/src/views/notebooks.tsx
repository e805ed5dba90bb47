import { JobService } from '@ohmline/contracts/v1/job';
import { RuntimeService } from '@ohmline/contracts/v1/runtime';
import { ScheduleService } from '@ohmline/contracts/v1/schedule';
import type { Metadata } from '@ohmline/contracts/v1/store';
import type { ReactNode } from 'react';
import { Link, useNavigate } from 'react-router';
import { useAddress, useChoices } from '../address.js';
import { LIVE, useApi, useCall, useLoaded, usePages } from '../api.js';
import { Status, TaskLink, Time } from '../components/cells.js';
import { Action, newRequestId } from '../components/form.js';
import { ObjectList, useChosenObject } from '../components/objects.js';
import { Empty, Page, Panel } from '../components/page.js';
import { Table } from '../components/table.js';
import { useMay } from '../session.js';
import { countOf } from '../values.js';

const PREFIX = 'jobs/';

export function Notebooks(): ReactNode {
  const lastRun = ({ attributes }: Metadata): ReactNode => {
    const { status } = Object([attributes?.job_runs].flat().at(-1)) as { status?: unknown };
    return typeof status === 'string' && <Status of={status} />;
  };
  return (
    <Page title="Notebooks" about="With their schedules, runs and results.">
      <ObjectList
        prefix={PREFIX}
        skipFolders={['results/', 'tasks/']}
        columns={{ 'Last run': lastRun }}
        empty={
          <>
            There are no notebooks yet. Store one with <code>om jobs put</code>.
          </>
        }
      />
    </Page>
  );
}

export function Notebook(): ReactNode {
  const [{ name = 'Notebook' }] = useChoices();
  const { call } = useApi();
  const address = useAddress();
  const navigate = useNavigate();
  async function run(): Promise<void> {
    const { schedule } = await call(ScheduleService.method.getSchedule, { prefix: PREFIX, name });
    const { task } = await call(RuntimeService.method.submit, {
      work: { call: { case: 'job', value: { name } } },
      label: schedule?.label,
      requestId: newRequestId(),
    });
    await navigate(address('task', { id: task?.id ?? '' }));
  }
  return (
    <Page title={name} about="Notebook" actions={useMay('write') && <Action run={run}>Run now</Action>}>
      <NotebookPanels />
    </Page>
  );
}

function NotebookPanels(): ReactNode {
  const [{ result }] = useChoices();
  const { bucket } = useApi();
  const { name, version } = useChosenObject(PREFIX);
  return (
    <>
      <div className="columns">
        <Panel title="Runs">
          <Runs name={name} />
        </Panel>
        <Panel title="Schedule">
          <Schedule name={name} />
        </Panel>
      </div>
      <MapProgress name={name} />
      <Panel title={result ?? 'The notebook as it is stored'}>
        <iframe
          title="Notebook"
          sandbox=""
          src={`/api/notebook?${String(new URLSearchParams({ bucket, name: result ?? `${name}@${version}` }))}`}
        />
      </Panel>
    </>
  );
}

function Schedule({ name }: { name: string }): ReactNode {
  const { schedule, times } = useLoaded(['schedule', name], async ({ call }) => {
    const { schedule: own } = await call(ScheduleService.method.getSchedule, { prefix: PREFIX, name });
    const parsed =
      own &&
      (await call(ScheduleService.method.parseSchedule, {
        spec: { text: own.cron, timeZone: own.timeZone },
        count: 4,
      }));
    return { schedule: own, times: parsed?.schedule?.times ?? [] };
  });
  if (!schedule)
    return (
      <Empty>
        It has none. Give it one with <code>om jobs schedule</code>.
      </Empty>
    );
  return (
    <>
      <p>
        {schedule.text} <small>({schedule.timeZone})</small>
      </p>
      <Table
        rows={times}
        columns={{ 'Next, in your time': (time) => <Time of={time} /> }}
        empty="No further time is due."
      />
    </>
  );
}

function Runs({ name }: { name: string }): ReactNode {
  const address = useAddress();
  const { pages, more } = usePages(
    JobService.method.listRuns,
    (pageToken) => ({ name, pageSize: 6, pageToken }),
    2 * LIVE,
  );
  return (
    <Table
      rows={pages.flatMap(({ runs }) => runs)}
      columns={{
        Started: ({ ts }) => <Time of={ts} />,
        Status: ({ status }) => <Status of={status} />,
        See: ({ results, taskId }) => (
          <>
            <Link to={address('notebook', { name, result: results })}>Result</Link> ·{' '}
            <TaskLink id={taskId}>Task</TaskLink>
          </>
        ),
      }}
      empty="It has not run yet."
      more={more}
    />
  );
}

function MapProgress({ name }: { name: string }): ReactNode {
  const { tasks } = useCall(JobService.method.listMapped, { name }, 2 * LIVE);
  if (tasks.length === 0) return undefined;
  const others = tasks.filter(({ runStatus }) => runStatus !== 'OK');
  return (
    <Panel title="Map">
      <label>
        {tasks.length - others.length} of {countOf(tasks.length, 'task')} done
        <progress value={tasks.length - others.length} max={tasks.length} />
      </label>
      <Table
        rows={others.slice(0, 20)}
        columns={{
          'Not done': (task) => <TaskLink id={task.taskId}>{task.name}</TaskLink>,
          Status: ({ status }) => <Status of={status} />,
        }}
        empty="All have succeeded."
      />
    </Panel>
  );
}
