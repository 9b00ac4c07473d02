/*
 * The delay ladder delays messages with no broker plug-in. A delay is written in binary, as a number of steps. Level n
 * is a queue whose TTL is 2^n steps; a message waits at each level whose bit is set, and skips the others. RabbitMQ
 * expires only the head of a queue, but all messages of one level wait equally long, so none is stuck behind another.
 */

/** Milliseconds that the lowest level holds a message. */
export const STEP_MS = 125;
/** Enough for 388 days. */
export const LEVELS = 28;

/** The steps that cover a delay. It rounds up, so that no call is early. */
export function stepsFor(delay: number): number {
  return delay > 0 ? Math.min(Math.ceil(delay / STEP_MS), 2 ** LEVELS - 1) : 0;
}

/** The level at which a wait of one step or more enters: that of its highest bit. */
export function entryLevel(steps: number): number {
  return 31 - Math.clz32(steps);
}

/** The routing key: one word for each bit, highest first, and then the queue in which the message ends. */
export function ladderRoutingKey(steps: number, queue: string): string {
  return `${steps.toString(2).padStart(LEVELS, '0').replace(/./g, '$&.')}${queue}`;
}

/** Matches the keys that have this bit at this level. */
export function levelPattern(level: number, bit: 0 | 1): string {
  return `${'*.'.repeat(LEVELS - 1 - level)}${bit}.#`;
}

/** Matches the keys that end in this queue. A leading `#` would also match any name that merely ends like it. */
export function destinationPattern(queue: string): string {
  return `${'*.'.repeat(LEVELS)}${queue}`;
}
