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
  private readonly optional = new Set<string>();
  private readonly livenessChecks: (() => string | undefined)[] = [];
  private readonly shutdown = new AbortController();
  private state: HealthReport['state'] = 'starting';

  /** Aborted when shutdown begins, so that long waits can end early. */
  readonly stopping: AbortSignal = this.shutdown.signal;

  constructor() {
    setMaxListeners(0, this.stopping);
  }

  /** `check` rejects while the dependency is out of reach. The service stays ready without one that is optional. */
  watch(dependency: string, check: () => Promise<unknown>, { isOptional = false } = {}): void {
    this.checks.set(dependency, check);
    if (isOptional) this.optional.add(dependency);
  }

  /** `check` describes a fault from which the process cannot recover by itself, if there is one. */
  watchLiveness(check: () => string | undefined): void {
    this.livenessChecks.push(check);
  }

  /** Why the process should be restarted. Undefined while it is alive. */
  get fatalProblem(): string | undefined {
    return this.state === 'stopping' ? undefined : this.livenessChecks.map((check) => check()).find(Boolean);
  }

  markRunning(): void {
    this.state = 'running';
  }

  markStopping(): void {
    this.state = 'stopping';
    this.shutdown.abort();
  }

  async report(): Promise<HealthReport> {
    const checks = await this.check([...this.checks.keys()].filter((name) => !this.optional.has(name)));
    const ready = this.state === 'running' && Object.values(checks).every((result) => result === 'ok');
    return { ready, state: this.state, checks };
  }

  /** By default of all dependencies, also the optional ones. */
  async check(names = [...this.checks.keys()]): Promise<HealthReport['checks']> {
    const results = names.map(async (name): Promise<[string, string]> => {
      const outcome = Promise.resolve(this.checks.get(name)?.()).then(() => 'ok', messageOf);
      return [name, (await withDeadline(outcome, CHECK_TIMEOUT_MS)) ?? 'no answer'];
    });
    return Object.fromEntries(await Promise.all(results));
  }
}
