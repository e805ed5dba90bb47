import type { NodeConnectionOptions, TlsOptions } from '@nats-io/transport-node';
import { withEncodedPassword } from '../passwords.js';

/** @param url One URL, or several with commas between them; the first holds the credentials. */
export function natsOptions(url: string, name: string, inboxPrefix: string): NodeConnectionOptions {
  const servers = url.split(/,\s*(?=[a-z]+:\/\/)/).map((each) => new URL(withEncodedPassword(each)));
  const user = decodeURIComponent(servers[0]?.username ?? '');
  const password = decodeURIComponent(servers[0]?.password ?? '');
  return {
    servers: servers.map((server) => server.host),
    ...(password ? { user, pass: password } : user ? { token: user } : {}),
    // For a server that is named by its address, the client would expect a certificate for localhost.
    ...(servers[0]?.protocol === 'tls:'
      ? { tls: { host: servers[0].hostname.replace(/^\[|\]$/g, '') } as TlsOptions }
      : {}),
    name,
    inboxPrefix,
    // By default the client gives up after an outage of 20 s, and notices a dead link after 4 minutes.
    waitOnFirstConnect: true,
    maxReconnectAttempts: -1,
    reconnectTimeWait: 250,
    pingInterval: 10_000,
    // It would also give up after two refusals. While no gateway answers the auth callout, a valid key is refused too.
    ignoreAuthErrorAbort: true,
    // A service tells its own replica directly, so it need not be woken by what it tells the others.
    noEcho: true,
    noAsyncTraces: true,
  };
}
