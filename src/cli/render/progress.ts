import { cut, paint, screenOf } from './terminal.js';

const REDRAW_MS = 80;
const MAX_BAR_WIDTH = 30;
const CLEAR_LINE = '\r\u001b[K';

type Output = Pick<NodeJS.WriteStream, 'isTTY' | 'columns' | 'write'>;

/** One line on standard error that says how far a long job is. Anywhere but on a terminal it writes nothing. */
export class ProgressBar {
  readonly #output: Output;
  readonly isShown: boolean;
  #label: string | undefined;
  #drawnAt = 0;

  constructor(output: Output = process.stderr) {
    this.#output = output;
    this.isShown = output.isTTY && process.env.TERM !== 'dumb';
  }

  /** Without a total there is only the count. */
  show(label: string, done: number, total?: number): void {
    if (!this.isShown) return;
    const now = performance.now();
    if (label === this.#label && done !== total && now - this.#drawnAt < REDRAW_MS) return;
    [this.#label, this.#drawnAt] = [label, now];
    this.#output.write(CLEAR_LINE + this.#line(label, done, total));
  }

  /** Leaves the line empty, for the result or the error. */
  clear(): void {
    if (this.#label !== undefined) this.#output.write(CLEAR_LINE);
    this.#label = undefined;
  }

  #line(label: string, done: number, total: number | undefined): string {
    const screen = screenOf(this.#output);
    // A line that filled the last cell would wrap, and could not be drawn over.
    const width = screen.width - 1;
    const count = done.toLocaleString('en-US');
    if (!total) return cut(`${label} ${count}`, width);
    const [share, all] = [Math.min(done / total, 1), total.toLocaleString('en-US')];
    const figures = `${String(Math.floor(share * 100)).padStart(3)}%  ${count.padStart(all.length)} of ${all}`;
    const cells = Math.min(MAX_BAR_WIDTH, width - label.length - figures.length - 2);
    if (cells < 5) return cut(`${label} ${figures}`, width);
    const full = Math.floor(share * cells);
    return `${label} ${paint('█'.repeat(full), 'cyan', screen)}${paint('░'.repeat(cells - full), 'dim', screen)} ${figures}`;
  }
}
