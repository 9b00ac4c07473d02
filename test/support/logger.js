import { pino } from 'pino';

/** A pino logger at trace level, and the array that its lines go to, parsed. */
export function collectingLogger(options = {}) {
  const lines = [];
  const logger = pino({ level: 'trace', ...options }, { write: (line) => lines.push(JSON.parse(line)) });
  return { logger, lines };
}
