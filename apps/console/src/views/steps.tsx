import { RuntimeService } from '@ohmline/contracts/v1/runtime';
import { type Task, TaskStatus } from '@ohmline/contracts/v1/task';
import type { ReactNode } from 'react';
import { type Api, LIVE, useLoaded } from '../api.js';
import { Status, TaskLink } from '../components/cells.js';
import { type Drawing, Graph } from '../components/graph.js';

/** Of one pipeline. The table below has all. */
const MAX_SHOWN = 8;
const MAX_DEPTH = 2;

/** `left` counts the steps that stand between the last of `steps` and `reducer`. */
type Tree = { task: Task; steps: Tree[]; left: number; reducer?: Tree };

async function load(api: Api, task: Task, depth = 0): Promise<Tree> {
  if (!task.pipeline || depth > MAX_DEPTH) return { task, steps: [], left: 0 };
  const count = task.stepCount - Number(task.pipeline === 'mapreduce');
  const { tasks } = await api.call(RuntimeService.method.listTasks, {
    parentId: task.id,
    pageSize: MAX_SHOWN,
  });
  const { task: last } =
    count < task.stepCount
      ? await api.call(RuntimeService.method.getTask, { id: `${task.id}.${count}` })
      : {};
  const steps = await Promise.all(tasks.slice(0, count).map((step) => load(api, step, depth + 1)));
  return { task, steps, left: count - steps.length, reducer: last && (await load(api, last, depth + 1)) };
}

/** Draws a tree after the nodes `before`, and gives the nodes with which it ends. */
function draw({ task, steps, left, reducer }: Tree, before: string[], drawing: Drawing): string[] {
  function add(id: string, label: ReactNode, after: string[]): string[] {
    drawing.nodes.set(id, { label });
    drawing.edges.push(...after.map((from): [string, string] => [from, id]));
    return [id];
  }
  if (steps.length === 0 && !reducer)
    return add(
      task.id,
      <>
        <TaskLink id={task.id}>{task.summary}</TaskLink>
        <span>
          <Status of={TaskStatus[task.status]} />
        </span>
      </>,
      before,
    );
  const rest = (after: string[]): string[] =>
    add(`${task.id} rest`, `${left.toLocaleString('en')} more`, after);
  if (task.pipeline === 'sequence') {
    const end = steps.reduce((after, step) => draw(step, after, drawing), before);
    return left > 0 ? rest(end) : end;
  }
  const ends = [...steps.flatMap((step) => draw(step, before, drawing)), ...(left > 0 ? rest(before) : [])];
  return reducer ? draw(reducer, ends, drawing) : ends;
}

export function Steps({ pipeline }: { pipeline: Task }): ReactNode {
  const drawing: Drawing = { nodes: new Map(), edges: [] };
  draw(
    useLoaded(['steps', pipeline.id], (api) => load(api, pipeline), LIVE),
    [],
    drawing,
  );
  return <Graph {...drawing} />;
}
