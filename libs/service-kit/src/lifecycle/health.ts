import { messageOf } from '@ohmline/contracts';
import { setMaxListeners } from 'node:events';
import { withDeadline } from './waiting.js';

const CHECK_TIMEOUT_MS = 2000;

export interface HealthReport {
  ready: boolean;
  state: 'starting' | 'running' | 'stopping';
  /** "ok", or what is wrong. */
  checks: Record<string, string>;
}

/** Where a service is in its life, and whether it can reach what it needs. */
export class Health {
  private readonly checks = new Map<string, () => Promise<unknown>>();
  private readonly shutdown = new AbortController();
  private state: HealthReport['state'] = 'starting';

  /** Aborted when shutdown begins, so that long waits can end early. */
  readonly stopping: AbortSignal = this.shutdown.signal;

  constructor() {
    setMaxListeners(0, this.stopping);
  }

  /** `check` rejects while the dependency is out of reach. */
  watch(dependency: string, check: () => Promise<unknown>): void {
    this.checks.set(dependency, check);
  }

  markRunning(): void {
    this.state = 'running';
  }

  markStopping(): void {
    this.state = 'stopping';
    this.shutdown.abort();
  }

  async report(): Promise<HealthReport> {
    const results = await Promise.all(
      [...this.checks].map(async ([name, check]): Promise<[string, string]> => {
        const outcome = check().then(() => 'ok', messageOf);
        return [name, (await withDeadline(outcome, CHECK_TIMEOUT_MS)) ?? 'no answer'];
      }),
    );
    const ready = this.state === 'running' && results.every(([, result]) => result === 'ok');
    return { ready, state: this.state, checks: Object.fromEntries(results) };
  }
}
