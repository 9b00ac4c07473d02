import { printable } from '../../util/printable.js';
import { stringifyJson } from '../../wire/codec/json.js';

export { printable };

export function print(text: string): void {
  process.stdout.write(`${text}\n`);
}

/** Writes JSON, on one line unless it is indented. Numbers keep all their digits. */
export function printJson(value: unknown, indent?: number): void {
  print(printableLines(stringifyJson(value, indent)));
}

/** Escapes untrusted text for a terminal, and keeps its line breaks. */
export function printableLines(text: string): string {
  return text.split(/\r?\n/).map(printable).join('\n');
}
