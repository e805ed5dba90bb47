import { type Timestamp, timestampDate } from '@bufbuild/protobuf/wkt';
import type { ReactNode } from 'react';
import { Link } from 'react-router';
import { useAddress } from '../address.js';

const TONES: Partial<Record<string, string>> = {
  SUCCESS: 'good',
  OK: 'good',
  FINISHED: 'good',
  ACTIVE: 'good',
  FAILURE: 'bad',
  ERROR: 'bad',
  FAILED: 'bad',
  KILLED: 'bad',
  DRIFT: 'bad',
  STARTED: 'busy',
  RUNNING: 'busy',
};
const VIEWS: Partial<Record<string, string>> = {
  'data/': 'dataset',
  'models/': 'model',
  'jobs/': 'notebook',
};
const TIME = new Intl.DateTimeFormat(undefined, { dateStyle: 'medium', timeStyle: 'medium' });

export function Status({ of }: { of: string }): ReactNode {
  return <span className={`status ${TONES[of] ?? ''}`}>{of.toLowerCase()}</span>;
}

export function Time({ of }: { of: Timestamp | undefined }): ReactNode {
  return of && <time dateTime={timestampDate(of).toISOString()}>{TIME.format(timestampDate(of))}</time>;
}

export function TaskLink({ id, children }: { id: string; children?: ReactNode }): ReactNode {
  const address = useAddress();
  return id && <Link to={address('task', { id })}>{children ?? id.slice(0, 8)}</Link>;
}

/** Plain text for what has no view, such as a script. */
export function ObjectLink({
  prefix,
  name,
  version = '',
  children,
}: {
  prefix: string;
  name: string;
  version?: string;
  children?: ReactNode;
}): ReactNode {
  const address = useAddress();
  const view = VIEWS[prefix];
  return view ? (
    <Link to={address(view, { name, ...(version && { version }) })}>{children ?? name}</Link>
  ) : (
    (children ?? name)
  );
}
