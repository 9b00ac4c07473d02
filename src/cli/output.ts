import { stringifyJson } from '../wire/json.js';

/** Writes a line to standard output. */
export function print(text: string): void {
  process.stdout.write(`${text}\n`);
}

/** Writes JSON, on one line unless it is indented. Numbers keep all their digits. */
export function printJson(value: unknown, indent?: number): void {
  print(stringifyJson(value, indent));
}
