import { type ExperimentRun, ExperimentService, TrackingService } from '@ohmline/contracts/v1/tracking';
import type { ReactNode } from 'react';
import { Link, Navigate } from 'react-router';
import { useAddress, useChoices } from '../address.js';
import { LIVE, useCall, usePages } from '../api.js';
import { Status, Time } from '../components/cells.js';
import { Form } from '../components/form.js';
import { Guarded, Page, Panel } from '../components/page.js';
import { type Column, Table } from '../components/table.js';
import { jsonOf, rounded, textOf } from '../values.js';
import { RunCurves } from './curves.js';
import { Drift } from './drift.js';

const COMPARED_AT_FIRST = 4;
const MAX_COLUMNS_EACH = 20;

export function Experiments(): ReactNode {
  return (
    <Page title="Experiments" about="Runs, their metrics, and drift.">
      <Panel>
        <ExperimentTable />
      </Panel>
    </Page>
  );
}

function ExperimentTable(): ReactNode {
  const address = useAddress();
  const { pages, more } = usePages(ExperimentService.method.searchExperiments, (pageToken) => ({
    search: { pageSize: 50, pageToken },
  }));
  return (
    <Table
      rows={pages.flatMap(({ experiments }) => experiments)}
      columns={{
        Name: ({ name }) => <Link to={address('experiment', { name })}>{name}</Link>,
        Runs: ({ lastRun }) => lastRun,
        Created: ({ created }) => <Time of={created} />,
      }}
      empty={
        <>
          There are no experiments yet. Start one with <code>om.runtime.experiment(name)</code>.
        </>
      }
      more={more}
    />
  );
}

export function Experiment(): ReactNode {
  const [{ name = 'Experiment' }] = useChoices();
  return (
    <Page title={name} about="Experiment">
      <ExperimentPanels name={name} />
    </Page>
  );
}

/** Leads from the ids in a link of MLflow's to the experiment's page, which then shows that run alone. */
export function MlflowLink(): ReactNode {
  const [{ experiment = '', run }] = useChoices();
  return (
    <Page title="Experiment" about="Following the link.">
      {run ? <ToRun runId={run} /> : <ToExperiment id={experiment} />}
    </Page>
  );
}

function ToRun({ runId }: { runId: string }): ReactNode {
  const { run: { experimentId = '', number = 0 } = {} } = useCall(TrackingService.method.getRun, { runId });
  return <ToExperiment id={experimentId} choices={{ filter: `run = ${number}`, runs: String(number) }} />;
}

function ToExperiment({ id, choices }: { id: string; choices?: Record<string, string> }): ReactNode {
  const address = useAddress();
  // MLflow's clients know the experiment named Default by the id 0.
  const by = id === '0' ? { name: 'Default' } : { id };
  const { experiment: { name = '' } = {} } = useCall(ExperimentService.method.getExperiment, by);
  return <Navigate to={address('experiment', { name, ...choices })} replace />;
}

function ExperimentPanels({ name }: { name: string }): ReactNode {
  const [{ filter = '', runs: chosen }, choose] = useChoices();
  const { experiment: { id = '' } = {} } = useCall(ExperimentService.method.getExperiment, { name });
  const { runs: newest } = useCall(TrackingService.method.searchRuns, {
    experimentIds: [id],
    search: { pageSize: 20 },
  });
  const measured = newest.filter(({ latest }) => latest.some(({ event }) => event === 'metric'));
  const compared =
    chosen
      ?.split(',')
      .map(Number)
      .filter((number) => Number.isInteger(number) && number > 0) ??
    measured.slice(0, COMPARED_AT_FIRST).map(({ number }) => number);
  return (
    <>
      <Panel title="Runs">
        <Form action="Filter" isQuery submit={(text) => choose({ filter: text('filter') })}>
          <label>
            Condition
            <input name="filter" defaultValue={filter} placeholder="metrics.loss < 0.5" />
          </label>
        </Form>
        <Guarded>
          <Runs experimentId={id} compared={compared} />
        </Guarded>
      </Panel>
      <Panel title="Metrics">
        <RunCurves experimentId={id} numbers={compared} event="metric" />
      </Panel>
      <Panel title="Profiles">
        <RunCurves experimentId={id} numbers={compared} event="profile" />
      </Panel>
      <Panel title="Drift">
        <Drift experimentId={id} />
      </Panel>
    </>
  );
}

function Runs({ experimentId, compared }: { experimentId: string; compared: number[] }): ReactNode {
  const address = useAddress();
  const [{ filter, order = '' }, choose] = useChoices();
  const { pages, more } = usePages(
    TrackingService.method.searchRuns,
    (pageToken) => ({
      experimentIds: [experimentId],
      search: { filter, orderBy: order ? [order] : [], pageSize: 25, pageToken },
    }),
    5 * LIVE,
  );
  const runs = pages.flatMap((page) => page.runs);

  // The server sorts, so the order holds over all pages.
  function sortable(
    title: string,
    field: string,
    cell: Column<ExperimentRun>['cell'],
  ): Column<ExperimentRun> {
    const own = order === `${field} ASC` ? 'ascending' : order === `${field} DESC` ? 'descending' : undefined;
    const sort = (): void => choose({ order: `${field} ${own === 'ascending' ? 'DESC' : 'ASC'}` });
    return {
      cell,
      order: own,
      title: (
        <button onClick={sort}>
          {title} <span aria-hidden>{own === 'ascending' ? '▲' : own ? '▼' : '↕'}</span>
        </button>
      ),
    };
  }
  const logged = ['param', 'metric'].flatMap((event) => {
    const keys = new Set(
      runs
        .flatMap(({ latest }) => latest.flatMap((record) => (record.event === event ? record.key : [])))
        .sort(),
    );
    return [...keys].slice(0, MAX_COLUMNS_EACH).map((key) =>
      sortable(key, `${event}s.${key.includes('`') ? `"${key}"` : `\`${key}\``}`, ({ latest }) => {
        const value = jsonOf(latest.find((record) => record.event === event && record.key === key)?.value);
        return typeof value === 'number' && event === 'metric' ? rounded(value) : textOf(value);
      }),
    );
  });
  const toggle = (number: number): void =>
    choose({
      runs:
        (compared.includes(number)
          ? compared.filter((each) => each !== number)
          : [...compared, number]
        ).join() || 'none',
    });
  const task: Column<ExperimentRun> = {
    title: 'Task',
    cell: ({ taskId: id }) => id && <Link to={address('task', { id })}>{id}</Link>,
  };
  const columns: Column<ExperimentRun>[] = [
    {
      title: 'Compare',
      cell: ({ number, name }) => (
        <label>
          <input type="checkbox" checked={compared.includes(number)} onChange={() => toggle(number)} />{' '}
          {nameOf({ number, name })}
        </label>
      ),
    },
    { title: 'Status', cell: ({ status }) => <Status of={status} /> },
    sortable('Started', 'attributes.start_time', ({ started }) => <Time of={started} />),
    ...(runs.some(({ taskId }) => taskId) ? [task] : []),
    ...logged,
  ];
  return <Table rows={runs} columns={columns} empty="There are no such runs." more={more} />;
}

function nameOf({ number, name }: { number: number; name: string }): string {
  return name ? `${number}: ${name}` : `Run ${number}`;
}
