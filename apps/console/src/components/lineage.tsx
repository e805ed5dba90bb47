import { type LineageNode, LineageService } from '@ohmline/contracts/v1/lineage';
import type { Metadata } from '@ohmline/contracts/v1/store';
import type { ReactNode } from 'react';
import { useCall } from '../api.js';
import { ObjectLink, TaskLink } from './cells.js';
import { type Drawing, Graph } from './graph.js';
import { Empty } from './page.js';

/** A model may have been used by thousands of tasks. */
const MAX_TASKS_EACH = 4;

export function Lineage({ of: { prefix, name, version } }: { of: Metadata }): ReactNode {
  const own = `${prefix}${name}@${version}`;
  const { upstream, downstream } = useCall(LineageService.method.getLineage, { path: own });
  const drawing: Drawing = { nodes: new Map(), edges: [] };
  const partial: string[] = [];

  function draw({ path, tasks, cut }: LineageNode, isUpstream: boolean): void {
    const link = (near: string, far: string): number =>
      drawing.edges.push(isUpstream ? [far, near] : [near, far]);
    drawing.nodes.set(path, {
      label: <VersionLabel path={path} />,
      className: path === own ? 'current' : undefined,
    });
    // Those that wrote something come first, because the graph goes on from them.
    const shown = tasks.toSorted((a, b) => b.objects.length - a.objects.length).slice(0, MAX_TASKS_EACH);
    if (shown.length < tasks.length || (cut && tasks.length > 0)) partial.push(path);
    for (const { id, summary, objects } of shown) {
      drawing.nodes.set(id, { label: <TaskLink id={id}>{summary}</TaskLink>, className: 'task' });
      link(path, id);
      for (const object of objects) {
        draw(object, isUpstream);
        link(id, object.path);
      }
    }
  }
  if (upstream) draw(upstream, true);
  if (downstream) draw(downstream, false);

  if (drawing.edges.length === 0) return <Empty>No task has written or read this version.</Empty>;
  return (
    <>
      <Graph {...drawing} />
      {partial.length > 0 && (
        <small>
          Some tasks are left out. <code>om lineage</code> lists them.
        </small>
      )}
    </>
  );
}

function VersionLabel({ path }: { path: string }): ReactNode {
  const [, prefix = '', name = '', version = ''] = /^(\w+\/)(.*)@(\w+)$/s.exec(path) ?? [];
  return (
    <>
      <ObjectLink {...{ prefix, name, version }}>{prefix + name}</ObjectLink>
      <small>{version.slice(0, 8)}</small>
    </>
  );
}
