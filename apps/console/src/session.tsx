import { createContext, type ReactNode, useContext, useState } from 'react';
import { useParams } from 'react-router';
import { checked, headersFor } from './api.js';
import { Form } from './components/form.js';
import { messageOf } from './values.js';

const ROLES = ['predict', 'read', 'write', 'admin'];

export interface Session {
  name: string;
  /** By bucket. A star stands for all. */
  roles: Partial<Record<string, string>>;
}

export const SessionContext = createContext<Session>({ name: '', roles: {} });

async function ask(method: string, headers: Record<string, string> = {}): Promise<Session | undefined> {
  const response = await checked(
    await fetch('/session', { method, headers: { ...headersFor(''), ...headers } }),
  );
  return ((await response.json()) as { session?: Session }).session;
}

/** Takes a sign-in link's ticket out of the address before anything else happens. */
export async function openSession(): Promise<{ session?: Session; problem?: string }> {
  const ticket = new URLSearchParams(location.hash.slice(1)).get('ticket');
  if (ticket) history.replaceState(null, '', location.pathname + location.search);
  try {
    return { session: await (ticket ? ask('POST', { 'x-ohmline-ticket': ticket }) : ask('GET')) };
  } catch (error) {
    return { problem: messageOf(error) };
  }
}

export async function signOut(): Promise<void> {
  await ask('DELETE');
  location.assign('/');
}

/** The server decides. This only keeps from offering what it would refuse. */
export function useMay(role: 'read' | 'write' | 'admin'): boolean {
  const { roles } = useContext(SessionContext);
  const { bucket = '' } = useParams();
  return [roles[bucket], roles['*']].some((held = '') => ROLES.indexOf(held) >= ROLES.indexOf(role));
}

export function SignedIn({
  opened,
  children,
}: {
  opened: Awaited<ReturnType<typeof openSession>>;
  children: ReactNode;
}): ReactNode {
  const [session, setSession] = useState(opened.session);
  if (session) return <SessionContext value={session}>{children}</SessionContext>;
  return (
    <main className="alone">
      <title>Sign in · Ohmline</title>
      <article>
        <h1>Sign in to Ohmline</h1>
        <p className="muted">
          Paste a key, or open the link that <code>om console</code> prints.
        </p>
        {opened.problem && <p role="alert">{opened.problem}</p>}
        <Form
          action="Sign in"
          submit={async (text) =>
            setSession(await ask('POST', { authorization: `Bearer ${encodeURI(text('key').trim())}` }))
          }
        >
          <label>
            API key or token
            <input name="key" type="password" autoComplete="current-password" required />
          </label>
        </Form>
      </article>
    </main>
  );
}
