import stringWidth from 'string-width';
import { printable, printableLines } from './output.js';
import { cut, paint, type Screen, type Tone } from './terminal.js';

export interface Column {
  readonly title: string;
  readonly tone?: Tone;
  /** Left out where the terminal is too narrow, the rightmost first. */
  readonly spare?: boolean;
}

export type Fact = readonly [name: string, value: string | undefined, tone?: Tone];

const GAP = '  ';
/** With less room than this, the last column gets a line of its own. */
const MIN_LAST_COLUMN_WIDTH = 24;

/**
 * Aligned rows under their titles. Every cell is escaped for the terminal. The last column takes the remaining width.
 */
export function table(columns: readonly Column[], cells: readonly (readonly string[])[], screen: Screen): string {
  const rows = [columns.map(({ title }) => title), ...cells.map((row) => row.map(printable))];
  const fixed = columns
    .slice(0, -1)
    .map((column, at) => ({ ...column, at, width: widest(rows.map((row) => row[at])) }));
  const roomLeft = (): number => fixed.reduce((room, { width }) => room - width - GAP.length, screen.width);
  while (roomLeft() < -GAP.length && fixed.some(({ spare }) => spare)) {
    const rightmost = fixed.findLastIndex(({ spare }) => spare);
    fixed.splice(rightmost, 1);
  }
  const folded = roomLeft() < MIN_LAST_COLUMN_WIDTH;

  const lines = rows.flatMap((row, index) => {
    const piece = (text: string, tone: Tone | undefined, width: number): string =>
      paint(cut(text, width), index === 0 ? 'bold' : tone, screen);
    let room = screen.width;
    let line = '';
    for (const { at, width, tone } of fixed) {
      const text = row[at] ?? '';
      line += piece(text, tone, room) + ' '.repeat(width - stringWidth(text)) + GAP;
      room -= width + GAP.length;
    }
    const last = row.at(-1) ?? '';
    if (!folded) return [line + piece(last, columns.at(-1)?.tone, room)];
    return index === 0 || last === '' ? [line] : [line, GAP + piece(last, 'dim', screen.width - GAP.length)];
  });
  return lines.map((line) => line.trimEnd()).join('\n');
}

/** Names beside their values. One without a value is left out. */
export function facts(all: readonly Fact[], screen: Screen): string {
  const given = all.filter(([, value]) => value !== undefined);
  const width = widest(given.map(([name]) => name)) + GAP.length;
  const line = ([name, value = '', tone]: Fact): string =>
    paint(name.padEnd(width), 'dim', screen) + paint(cut(printable(value), screen.width - width), tone, screen);
  return given.map(line).join('\n');
}

/**
 * A title over indented text. A string is escaped and never cut; a function lays out its own text in the width left.
 */
export function section(
  title: string,
  body: string | ((inner: Screen) => string) | undefined,
  screen: Screen,
): string | undefined {
  if (body === undefined) return undefined;
  const text = typeof body === 'string' ? printableLines(body) : body({ ...screen, width: screen.width - GAP.length });
  return `${paint(`${title}:`, 'bold', screen)}\n${text.replace(/^/gm, GAP)}`;
}

export function paragraphs(...parts: (string | undefined)[]): string {
  return parts.filter((part) => part !== undefined).join('\n\n');
}

function widest(texts: readonly (string | undefined)[]): number {
  return texts.reduce((width, text = '') => Math.max(width, stringWidth(text)), 0);
}
