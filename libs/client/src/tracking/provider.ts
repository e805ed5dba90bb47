import { arch, platform, release } from 'node:os';

/** Any other field is kept with the record. */
export interface LogFields {
  step?: number;
  dt?: Date;
  [extra: string]: unknown;
}

export interface LoggedRecord extends LogFields {
  event: string;
  key: string;
  value: unknown;
  dt: Date;
}

/** A tracker's interface. One of your own implements `write`, and perhaps `start`, `stop` and `flush`. */
export abstract class TrackingProvider {
  private extra: Record<string, unknown> = {};

  constructor(readonly name: string) {}

  /** Each `log` call resolves at once, unless the tracker's buffer is full. */
  logEvent(event: string, key: string, value: unknown, fields: LogFields = {}): Promise<void> {
    return this.write(this.recordOf(event, key, value, fields));
  }

  logMetric(key: string, value: unknown, fields?: LogFields): Promise<void> {
    return this.logEvent('metric', key, value, fields);
  }

  logParam(key: string, value: unknown, fields?: LogFields): Promise<void> {
    return this.logEvent('param', key, value, fields);
  }

  /** By default, what this process runs on. */
  logSystem(
    key = 'system',
    value: unknown = { platform: `${platform()} ${release()} ${arch()}`, versions: { ...process.versions } },
    fields?: LogFields,
  ): Promise<void> {
    return this.logEvent('system', key, value, fields);
  }

  logArtifact(
    value: unknown,
    name: string,
    { event = 'artifact', ...fields }: LogFields & { event?: string } = {},
  ): Promise<void> {
    return this.logEvent(event, name, { name, data: value, format: 'type' }, fields);
  }

  logData(key: string, value: unknown, fields?: LogFields & { event?: string }): Promise<void> {
    return this.logArtifact(value, key, { event: 'data', ...fields });
  }

  /** Adds fields to all later records. A field that is undefined is removed. */
  logExtra(fields: Record<string, unknown>): void {
    this.extra = Object.fromEntries(
      Object.entries({ ...this.extra, ...fields }).filter(([, value]) => value !== undefined),
    );
  }

  start(): Promise<unknown> {
    return Promise.resolve();
  }

  stop(_status?: string): Promise<void> {
    return this.flush();
  }

  flush(): Promise<void> {
    return Promise.resolve();
  }

  /** Calls `work` in a new run, which fails if that does. */
  async run<Result>(work: (tracker: this) => Result | Promise<Result>): Promise<Result> {
    await this.start();
    let status = 'FAILED';
    try {
      const result = await work(this);
      status = 'FINISHED';
      return result;
    } finally {
      await this.stop(status);
    }
  }

  protected recordOf(event: string, key: string, value: unknown, fields: LogFields): LoggedRecord {
    return { ...this.extra, ...fields, dt: fields.dt ?? new Date(), event, key, value };
  }

  protected abstract write(record: LoggedRecord): Promise<void>;
}

export class NoTrackTracker extends TrackingProvider {
  protected write(): Promise<void> {
    return Promise.resolve();
  }
}
