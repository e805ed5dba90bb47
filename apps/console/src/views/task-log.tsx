import { type LogLine, RuntimeService } from '@ohmline/contracts/v1/runtime';
import { useQuery, useQueryClient } from '@tanstack/react-query';
import { type ReactNode, useEffect, useRef } from 'react';
import { useApi } from '../api.js';
import { Empty } from '../components/page.js';

const MAX_LINES = 2000;
const WAIT_MS = 15_000;

type Followed = { lines: LogLine[]; position: string; complete: boolean; count: number };

/** Each request waits at the server until there is a further line. */
export function TaskLog({ id, hasEnded }: { id: string; hasEnded: boolean }): ReactNode {
  const { bucket, call } = useApi();
  const queries = useQueryClient();
  const box = useRef<HTMLPreElement>(null);
  const queryKey = [bucket, 'log', id];
  const { data } = useQuery({
    queryKey,
    async queryFn({ signal }): Promise<Followed> {
      const before = queries.getQueryData<Followed>(queryKey);
      const { lines, position, complete } = await call(
        RuntimeService.method.readLog,
        { taskId: id, position: before?.position, waitMs: before ? WAIT_MS : 0 },
        signal,
      );
      return {
        lines: [...(before?.lines ?? []), ...lines].slice(-MAX_LINES),
        position,
        complete,
        count: (before?.count ?? 0) + lines.length,
      };
    },
    refetchInterval: ({ state }) => (state.data?.complete && hasEnded ? false : 200),
    throwOnError: true,
  });
  const isAtEnd = useRef(true);
  useEffect(() => {
    if (isAtEnd.current) box.current?.scrollTo(0, box.current.scrollHeight);
  }, [box, data?.count]);

  if (!data) return <p aria-busy="true">Loading</p>;
  if (data.count === 0)
    return <Empty>{hasEnded ? 'It printed nothing.' : 'It has printed nothing yet.'}</Empty>;
  return (
    <>
      {data.count > MAX_LINES && (
        <Empty>
          These are its last {MAX_LINES} lines. <code>om runtime log</code> gives all.
        </Empty>
      )}
      <pre
        ref={box}
        role="log"
        tabIndex={0}
        onScroll={({ currentTarget: own }) =>
          (isAtEnd.current = own.scrollHeight - own.scrollTop - own.clientHeight < 8)
        }
      >
        {data.lines.map(({ source, text }, n) => (
          <div key={n} className={source === 'stderr' ? 'bad' : undefined}>
            {text || ' '}
          </div>
        ))}
      </pre>
    </>
  );
}
