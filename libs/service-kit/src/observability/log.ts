import type { LoggerService } from '@nestjs/common';
import { trace } from '@opentelemetry/api';
import { type DestinationStream, type LogFn, pino } from 'pino';

/** JSON lines, each with the service's name and the id of the trace that is under way. */
export abstract class Log {
  abstract readonly debug: LogFn;
  abstract readonly info: LogFn;
  abstract readonly warn: LogFn;
  abstract readonly error: LogFn;
}

export type LogDestination = DestinationStream;

export function createLog(service: string, level: string, destination?: LogDestination): Log {
  return pino(
    {
      level,
      base: { service },
      timestamp: pino.stdTimeFunctions.isoTime,
      formatters: { level: (label) => ({ level: label }) },
      mixin: () => ({ traceId: trace.getActiveSpan()?.spanContext().traceId }),
    },
    destination,
  );
}

/** Nest's own messages are about its wiring, so they show at the debug level. */
export function nestLogger(log: Log): LoggerService {
  return {
    log: (message: unknown) => log.debug(String(message)),
    warn: (message: unknown) => log.warn(String(message)),
    error: (message: unknown) => log.error(String(message)),
  };
}
