import { InvalidArgumentError, Option, type Command } from 'commander';
import type { CallOptions, SendOptions } from '../../client/send/envelope.js';
import { UsageError } from '../failure.js';
import { parseDuration, parseInstant, type BusFlags } from './flags.js';

/** The flags that `send` and `call` share. */
export interface CallFlags extends BusFlags, Omit<CallOptions, 'headers' | 'signal'> {
  app?: string;
  argTypes?: string[];
  header?: Record<string, string>;
  json?: boolean;
}

/** The flags that `send` and `publish` share. */
export interface SendFlags extends CallFlags {
  delay?: number;
  at?: Date;
  debounceKey?: string;
  debounce?: number;
  maxWait?: number;
}

export const METHOD_HELP = 'the interface and the method, such as shop.Billing.charge';
export const ARGS_HELP = 'JSON: an array by position, or an object by parameter name';

export function addCallFlags(command: Command): Command {
  return command
    .option('--deadline <when>', 'do not start after this duration or instant', parseDeadline)
    .option('--id <id>', "the call's id; by default a new UUID")
    .option('--correlation-id <id>', 'ties the call to others in the logs')
    .addOption(headerOption())
    .option('--idempotency-key <key>', 'the same key gives the same call; needs the ledger')
    .option('--key <key>', 'calls with the same key run in order; needs the ledger')
    .option('--group <group>', 'groups take turns, and have limits of their own; needs the ledger')
    .addOption(new Option('--priority <priority>', 'a high call passes a backlog').choices(['normal', 'high']))
    .addOption(argTypesOption())
    .option('--app <file>', "validate against this app's contracts before sending")
    .option('--json', 'print the outcome as one line of JSON');
}

export function addSendFlags(command: Command): Command {
  const at = new Option('--at <instant>', 'start no earlier than this, such as 2027-03-04T09:30:00Z');
  command
    .option('--delay <duration>', 'start no earlier than this long from now', parseDuration)
    .addOption(at.argParser(parseInstant).conflicts('delay'))
    .option('--debounce-key <key>', 'a repeat with this key replaces the waiting call; needs the ledger')
    .option('--debounce <duration>', 'start once there has been no repeat for this long', parseDuration)
    .option('--max-wait <duration>', 'start this long after the first send at the latest', parseDuration);
  return addCallFlags(command);
}

export function headerOption(): Option {
  return new Option('-H, --header <name=value>', 'a header for the service; may be repeated').argParser(addHeader);
}

export function argTypesOption(): Option {
  const option = new Option('--arg-types <types>', 'choose an overload, such as string,bigint');
  return option.argParser((list) => list.split(/\s*,\s*/));
}

/** The SDK's options that the flags stand for. */
export function callOptions(flags: CallFlags): CallOptions {
  const { id, deadline, correlationId, header, idempotencyKey, key, group, priority } = flags;
  return { id, deadline, correlationId, headers: header, idempotencyKey, key, group, priority };
}

export function sendOptions(flags: SendFlags): SendOptions {
  return { ...callOptions(flags), delay: flags.delay, at: flags.at, debounce: debounceOf(flags) };
}

function debounceOf({ debounceKey: key, debounce: period, maxWait }: SendFlags): SendOptions['debounce'] {
  if (key !== undefined && period !== undefined) return { key, period, maxWait };
  if ((key ?? period ?? maxWait) === undefined) return undefined;
  throw new UsageError('To debounce a call, give both --debounce-key and --debounce.');
}

/** Splits `shop.Billing.charge` at its last dot. */
export function splitMethodName(name: string): { interface: string; method: string } {
  const [, interfaceName, method] = /^(.+)\.([^.]+)$/.exec(name) ?? [];
  if (interfaceName && method) return { interface: interfaceName, method };
  throw new UsageError(`Name ${METHOD_HELP}, not ${JSON.stringify(name)}.`);
}

function parseDeadline(text: string): Date | number {
  return /[-/:]|\..*\./.test(text.slice(1)) ? parseInstant(text) : parseDuration(text);
}

function addHeader(text: string, headers: Record<string, string> = {}): Record<string, string> {
  const [, name, value = ''] = /^([^=:\s]+)(?:=|: *)(.*)$/s.exec(text) ?? [];
  if (name === undefined) throw new InvalidArgumentError('Write it as name=value.');
  if (Object.hasOwn(headers, name)) throw new InvalidArgumentError(`The header "${name}" is given twice. Keep one.`);
  return { ...headers, [name]: value };
}
