import { pino } from 'pino';

type LogMethod = (fields: object | string, message?: string) => void;

/** The part of a pino logger that callbus uses. Any pino logger fits, Fastify's included. */
export interface Logger {
  readonly level: string;
  trace: LogMethod;
  debug: LogMethod;
  info: LogMethod;
  warn: LogMethod;
  error: LogMethod;
  fatal: LogMethod;
  child(bindings: Record<string, unknown>): Logger;
}

/** JSON lines on standard output, at `LOG_LEVEL` or else the given level. */
export function defaultLogger(level: 'info' | 'warn'): Logger {
  // Writing to process.stdout keeps pino from registering an exit hook in the host process.
  return pino({ level: process.env.LOG_LEVEL || level }, process.stdout);
}
