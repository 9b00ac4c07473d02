import stringWidth from 'string-width';

/** What output is laid out for. A pipe has no width and no colour. */
export interface Screen {
  readonly width: number;
  readonly colour: boolean;
}

const TONES = { bold: 1, dim: 2, red: 31, green: 32, yellow: 33, cyan: 36 } as const;
export type Tone = keyof typeof TONES;

export function screenOf(
  { isTTY, columns }: { isTTY?: boolean; columns?: number },
  { NO_COLOR, TERM }: NodeJS.ProcessEnv = process.env,
): Screen {
  return { width: isTTY ? columns || 80 : Infinity, colour: isTTY === true && !NO_COLOR && TERM !== 'dumb' };
}

export function paint(text: string, tone: Tone | undefined, { colour }: Screen): string {
  return colour && tone && text !== '' ? `\u001b[${TONES[tone]}m${text}\u001b[0m` : text;
}

/** Cuts text to so many of a terminal's cells, never through a character. */
export function cut(text: string, width: number): string {
  if (width === Infinity) return text;
  // Measuring is slow, and an argument may have a megabyte.
  const start = text.slice(0, 16 * Math.max(width, 1));
  if (start === text && stringWidth(text) <= width) return text;
  let kept = '';
  let room = width - 1;
  for (const { segment } of new Intl.Segmenter().segment(start)) {
    if ((room -= stringWidth(segment)) < 0) break;
    kept += segment;
  }
  return width > 0 ? `${kept}…` : '';
}
