const NUMBER = new Intl.NumberFormat('en', { maximumFractionDigits: 1 });
const COMPACT = new Intl.NumberFormat('en', { notation: 'compact' });
const UNITS = [
  [86_400_000, 'd'],
  [3_600_000, 'h'],
  [60_000, 'min'],
  [1000, 's'],
] as const;

export function count(value: number): string {
  return NUMBER.format(value);
}

/** `12K`. */
export function compact(value: number): string {
  return COMPACT.format(value);
}

export function plural(value: number, noun: string): string {
  return `${count(value)} ${noun}${value === 1 ? '' : 's'}`;
}

/** `250 ms`, `1.5 s`, `12 min`. */
export function duration(ms: number): string {
  const [size, unit] = UNITS.find(([least]) => ms >= least) ?? [1, 'ms'];
  return `${count(ms / size < 10 ? ms / size : Math.round(ms / size))} ${unit}`;
}

export function between(from: string, to: string): string {
  return duration(Math.max(0, Date.parse(to) - Date.parse(from)));
}

/** `5 min ago`, or `in 2 h`. */
export function relative(at: string, now: string): string {
  const ahead = Date.parse(at) - Date.parse(now);
  // `now` is as old as the latest poll.
  if (Math.abs(ahead) < 3000) return 'just now';
  const [size, unit] = UNITS.find(([least]) => Math.abs(ahead) >= least) ?? UNITS[3];
  const span = `${Math.round(Math.abs(ahead) / size)} ${unit}`;
  return ahead > 0 ? `in ${span}` : `${span} ago`;
}

/** `2026-03-01 03:07:12`, in the reader's time zone. */
export function localTime(at: string): string {
  const date = new Date(at);
  if (Number.isNaN(date.getTime())) return '';
  return new Date(date.getTime() - date.getTimezoneOffset() * 60_000).toISOString().slice(0, 19).replace('T', ' ');
}

/** `shop.Billing.charge`. A message that cannot be read may name neither part. */
export function methodName(call: { readonly interface: string; readonly method: string }): string {
  return [call.interface, call.method].filter(Boolean).join('.') || 'Unreadable message';
}

interface Addressed {
  readonly interface: string;
  readonly subscriber?: string | undefined;
}

/** The same, with whose delivery of an event it is: `shop.Orders.placed for mailer`. */
export function callName(call: Addressed & { readonly method: string }): string {
  return call.subscriber === undefined ? methodName(call) : `${methodName(call)} for ${call.subscriber}`;
}

/** The name of its service in the overview: `shop.Billing`, or `shop.Orders@mailer`. */
export function addressOf({ interface: name, subscriber }: Addressed): string {
  return subscriber === undefined ? name : `${name}@${subscriber}`;
}

/** An error's message without the method's name, for where that stands beside it. */
export function reason(call: { readonly interface: string; readonly method: string }, message: string): string {
  const prefix = `${methodName(call)}: `;
  return message.startsWith(prefix) ? message.slice(prefix.length) : message;
}
