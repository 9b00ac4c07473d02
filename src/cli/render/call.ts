import type { ErrorRecord } from '../../call/error-record.js';
import { stringifyJson } from '../../wire/codec/json.js';
import type { WireArgs } from '../../wire/descriptor/descriptor.js';
import { section, table } from './table.js';
import type { Screen } from './terminal.js';

/** `shop.Billing.charge`, as far as it is known. */
export function nameOf(call: { interface: string; method: string }): string {
  return [call.interface, call.method].filter((part) => part !== '').join('.') || '(unknown)';
}

export function codeOf({ code, name }: ErrorRecord): string {
  return name === undefined ? code : `${code} (${name})`;
}

/** A message on one line, without the call's name, which is beside it. */
export function shortMessage(message: string, call: { interface: string; method: string }): string {
  return message.replace(`${nameOf(call)}: `, '').replace(/\s+/g, ' ');
}

export function jsonOf(value: unknown): string | undefined {
  return value === undefined ? undefined : stringifyJson(value, 2);
}

/** `args` must already be redacted. */
export function argumentsSection(args: WireArgs, screen: Screen): string | undefined {
  const byPosition = Array.isArray(args);
  const rows = Object.entries(args).map(([name, value]) => [
    byPosition ? `${Number(name) + 1}` : name,
    stringifyJson(value),
  ]);
  const columns = [{ title: byPosition ? '#' : 'NAME', tone: 'cyan' }, { title: 'VALUE' }] as const;
  return rows.length === 0 ? undefined : section('Arguments', (inner) => table(columns, rows, inner), screen);
}
