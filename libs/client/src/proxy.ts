import { HttpsProxyAgent } from 'https-proxy-agent';
import type { Agent } from 'node:https';
import { getProxyForUrl } from 'proxy-from-env';

/** This machine, and the names of Services. A worker often has a proxy for its packages, which cannot reach those. */
const NEARBY = /^(?:[^.:]+|127\.[\d.]+|\[::1\]|.+\.svc|.+\.svc\.cluster\.local)$/;

const agents = new Map<string, Agent>();

/** The agent that reaches an https URL through HTTPS_PROXY. Undefined for one that is reached directly. */
export function proxyAgentFor(url: string): Agent | undefined {
  const { protocol, hostname } = new URL(url);
  const given = protocol === 'https:' && !NEARBY.test(hostname) && getProxyForUrl(url);
  if (!given) return undefined;
  // The library would speak TLS to a proxy that is named without a scheme, where every other tool does not.
  const { https_proxy: lower, HTTPS_PROXY: upper } = process.env;
  const proxy = given === `https://${lower || upper}` ? `http://${lower || upper}` : given;
  if (!/^https?:/.test(proxy)) return undefined;
  const agent = agents.get(proxy) ?? new HttpsProxyAgent(proxy, { keepAlive: true });
  agents.set(proxy, agent);
  return agent;
}
