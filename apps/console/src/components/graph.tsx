import dagre from '@dagrejs/dagre';
import { Controls, MarkerType, Position, ReactFlow } from '@xyflow/react';
import type { ReactNode } from 'react';

/** What is used of dagre, whose own declarations do not resolve under "nodenext". */
interface Layout {
  setGraph(options: object): Layout;
  setNode(id: string, size: typeof SIZE): void;
  setEdge(source: string, target: string, label: object): void;
  node(id: string): { x: number; y: number };
}
const { graphlib, layout: arrange } = dagre as unknown as {
  graphlib: { Graph: new () => Layout };
  layout: (graph: Layout) => void;
};

const SIZE = { width: 170, height: 62 };

export interface Drawing {
  nodes: Map<string, { label: ReactNode; className?: string }>;
  edges: [from: string, to: string][];
}

/** From left to right. Its nodes hold links, which the keyboard reaches. */
export function Graph({ nodes, edges }: Drawing): ReactNode {
  // The layout keeps its nodes in a plain object, where users' names do not belong.
  const ids = new Map([...nodes.keys()].map((key, n) => [key, `node${n}`]));
  const pairs = new Map(
    edges
      .map((edge) => edge.map((key) => ids.get(key) ?? ''))
      .map(([source = '', target = '']) => [source + target, { source, target }]),
  );
  const layout = new graphlib.Graph().setGraph({ rankdir: 'LR', nodesep: 16, ranksep: 40 });
  for (const id of ids.values()) layout.setNode(id, { ...SIZE });
  for (const { source, target } of pairs.values()) layout.setEdge(source, target, {});
  arrange(layout);
  const placed = [...nodes.values()].map(({ label, className }, n) => {
    const { x, y } = layout.node(`node${n}`);
    return {
      id: `node${n}`,
      position: { x, y },
      data: { label },
      className,
      ...SIZE,
      sourcePosition: Position.Right,
      targetPosition: Position.Left,
    };
  });
  return (
    <div className="graph">
      <ReactFlow
        key={[...nodes.keys()].join()}
        nodes={placed}
        edges={[...pairs].map(([id, ends]) => ({ id, ...ends, markerEnd: { type: MarkerType.ArrowClosed } }))}
        nodesDraggable={false}
        nodesConnectable={false}
        nodesFocusable={false}
        edgesFocusable={false}
        elementsSelectable={false}
        zoomOnScroll={false}
        preventScrolling={false}
        minZoom={0.1}
        fitView
        fitViewOptions={{ maxZoom: 1 }}
      >
        <Controls showInteractive={false} orientation="horizontal" />
      </ReactFlow>
    </div>
  );
}
