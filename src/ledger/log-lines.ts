import type { LogLine } from './status.js';

/** A call keeps its latest lines, up to both of these. */
export const MAX_LOG_LINES = 200;
const MAX_LOG_LENGTH = 32 * 1024;

export type StoredLine = readonly [at: number, attempt: number, level: LogLine['level'], text: string];

/** As many of the last lines as a call may keep. */
export function latestLines(lines: readonly StoredLine[]): StoredLine[] {
  let length = 0;
  const lastDropped = lines.findLastIndex(([, , , text]) => (length += text.length) > MAX_LOG_LENGTH);
  return lines.slice(lastDropped + 1).slice(-MAX_LOG_LINES);
}
