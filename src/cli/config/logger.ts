import { destination } from 'pino';
import { jsonLogger, type Logger } from '../../util/logger.js';
import { printable } from '../../util/printable.js';

/** JSON lines, or readable ones on a terminal. Writes are synchronous, so that a crash loses none. */
export async function createLogger(level: string, { fd, isTTY }: { fd: number; isTTY: boolean }): Promise<Logger> {
  const output = destination({ fd, sync: true });
  if (!isTTY) return jsonLogger(level, output);
  const pretty = (await import('pino-pretty')).prettyFactory({ singleLine: true, ignore: 'pid,hostname' });
  return jsonLogger(level, { write: (line) => void output.write(pretty(JSON.parse(line, asText))) });
}

/**
 * Escapes control characters again after parsing, so that outside text cannot forge a log line or drive the terminal.
 * Only a stack keeps its line breaks, since it is printed indented.
 */
function asText(field: string, value: unknown): unknown {
  if (typeof value === 'string')
    return field === 'stack' ? value.split('\n').map(printable).join('\n') : printable(value);
  if (typeof value !== 'object' || value === null || Array.isArray(value)) return value;
  return Object.fromEntries(Object.entries(value).map(([name, member]) => [printable(name), member]));
}
