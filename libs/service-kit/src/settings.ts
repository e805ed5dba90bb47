import { InvalidArgumentError, OhmlineError } from '@ohmline/contracts';
import { z } from 'zod';

/** The injection token of a service's settings. */
export const SETTINGS = Symbol('settings');

export type Environment = Record<string, string | undefined>;

const MIN_SECRET_LENGTH = 24;

/** Schemas for the kinds of setting that services share. Each reads text from the environment. */
export const setting = {
  port: z.coerce.number().int().min(0).max(65535),
  count: z.coerce.number().int().positive(),
  seconds: z.coerce.number().positive(),
  secret: z.string().min(MIN_SECRET_LENGTH),
  httpUrl: z.url({ protocol: /^https?$/ }),
  json: <Schema extends z.ZodType>(schema: Schema): z.ZodPipe<z.ZodType<unknown, string>, Schema> =>
    z
      .string()
      .transform((text, context): unknown => {
        try {
          return JSON.parse(text);
        } catch {
          context.addIssue({ code: 'custom', message: 'expected JSON' });
          return z.NEVER;
        }
      })
      .pipe(schema),
  /** Comma-separated. `check` throws an OhmlineError for an item that is not valid. */
  list: (check: (item: string) => unknown = () => true): z.ZodType<string[], string> =>
    z.string().transform((text, context) => {
      const items = [...new Set(text.split(',').map((item) => item.trim()))];
      try {
        items.forEach((item) => check(item));
      } catch (error) {
        if (!(error instanceof OhmlineError)) throw error;
        context.addIssue({ code: 'custom', message: error.message });
      }
      return items;
    }),
};

/** What every process has, workers included. */
export const processSettings = z.object({
  /** `nats://user:password@host:port`, or `tls://`. */
  natsUrl: z.string().regex(/^(?:nats|tls):\/\/./, 'expected nats://user:password@host:port'),
  /** The address to listen on. */
  host: z.string().default('127.0.0.1'),
  /** Serves /healthz, /readyz and /metrics. */
  opsPort: setting.port.default(9464),
  /** How long NATS may go on refusing the credentials of a running process, before its /healthz fails. */
  refusedSeconds: setting.seconds.default(300),
  /** `debug` logs every request. */
  logLevel: z.enum(['debug', 'info', 'warn', 'error']).default('info'),
});

/** What a process has that serves operations. */
export const serviceSettings = processSettings.extend({
  /** How services know each other. It has 24 characters or more. */
  serviceKey: setting.secret,
  /** With its key, the ports for HTTP and gRPC use TLS. A renewed one is taken up within seconds. */
  tlsCertFile: z.string().optional(),
  /** The certificate's key. */
  tlsKeyFile: z.string().optional(),
  /** For each key, at each replica. */
  requestsPerSecond: setting.count.default(10_000),
  /** How deep JSON may nest. */
  maxNesting: setting.count.max(300).default(300),
  /** Of an object that is written. */
  maxNameLength: setting.count.max(500).default(500),
  /** How long the audit log is kept. */
  auditDays: setting.count.default(365),
});

export const databaseSettings = z.object({
  /** Of a replica set. */
  mongoUrl: z
    .string()
    .regex(/^mongodb(?:\+srv)?:\/\/./, 'expected mongodb://user:password@host:port/database'),
  /** After an upgrade, how long the earlier release must have been gone before a new stored format rules out a rollback. */
  rollbackSeconds: setting.seconds.default(3600),
});

export type ProcessSettings = z.infer<typeof processSettings>;
export type ServiceSettings = z.infer<typeof serviceSettings>;
export type DatabaseSettings = z.infer<typeof databaseSettings>;

/** `opsPort` is read from OHMLINE_OPS_PORT. */
export function variableOf(key: string): string {
  return `OHMLINE_${key.replace(/[A-Z]/g, '_$&').toUpperCase()}`;
}

/** Reports every bad setting at once. It never repeats a value, which may be a secret. */
export function readSettings<Schema extends z.ZodObject>(
  schema: Schema,
  environment: Environment,
): z.infer<Schema> {
  const given = Object.fromEntries(
    Object.keys(schema.shape).map((key) => [key, environment[variableOf(key)] || undefined]),
  );
  const parsed = schema.safeParse(given);
  if (parsed.success) return parsed.data;
  const problems = parsed.error.issues.map(({ path: [key], message }) => {
    const variable = variableOf(String(key));
    return given[String(key)] === undefined ? `set ${variable}` : `correct ${variable} (${message})`;
  });
  throw new InvalidArgumentError(`The settings are not valid: ${problems.join('; ')}.`);
}
