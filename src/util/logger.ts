import { pino, type DestinationStream } from 'pino';
import { printable, withoutPasswords } from './printable.js';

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
  return jsonLogger(process.env.LOG_LEVEL || level, process.stdout);
}

/** @internal JSON lines with no URL's password in them, and nothing that a terminal would obey: JSON alone leaves some in. */
export function jsonLogger(level: string, output: DestinationStream): Logger {
  const streamWrite = (line: string): string => `${printable(withoutPasswords(line.trimEnd()))}\n`;
  return pino({ level, hooks: { streamWrite } }, output);
}
