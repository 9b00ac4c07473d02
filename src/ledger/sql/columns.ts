import type { ErrorRecord } from '../../call/error-record.js';
import { interfaceIn, subscriberIn } from '../../contract/address.js';
import type { Outgoing, ReplyAddress } from '../../transport/transport.js';
import { instantOf } from '../../wire/codec/instant.js';
import { encodingOf } from '../../wire/descriptor/encoding.js';
import { readableDescriptor, type Entry } from '../entry.js';
import { groupOf, keyOf, startsQueued } from '../placement.js';
import { readStoredOutcome, type CallRecord, type CallStatus } from '../status.js';
import { AWAITS_KEY, type CallRow, type Flag, type NewRow, type StoredAttempt } from './tables.js';

const RAW_PREFIX = 'base64:';

/** PostgreSQL's text holds neither NUL nor a lone surrogate, so outside text is stored with JSON's escapes. */
export function toColumn(text: string): string {
  return /^[ !#-[\]-~]*$/.test(text) ? text : JSON.stringify(text).slice(1, -1);
}

export function fromColumn(column: string): string {
  return column.includes('\\') ? (JSON.parse(`"${column}"`) as string) : column;
}

/**
 * A descriptor in UTF-8 is stored as its text, in which JSON allows no raw NUL. Any other bytes are stored in base64, so
 * that they come back exactly and a signature over them stays valid.
 */
export function bodyColumn(body: Buffer, isDescriptor: boolean): string {
  return isDescriptor && encodingOf(body) === 'utf-8' ? body.toString() : RAW_PREFIX + body.toString('base64');
}

export function bodyOf(column: string): Buffer {
  return column.startsWith(RAW_PREFIX) ? Buffer.from(column.slice(RAW_PREFIX.length), 'base64') : Buffer.from(column);
}

/** The error of a call that has failed. */
export function errorOf({ outcome }: Pick<CallRow, 'outcome'>): ErrorRecord {
  return (JSON.parse(outcome ?? '{}') as { error: ErrorRecord }).error;
}

export function attemptsOf({ history }: Pick<CallRow, 'history'>): StoredAttempt[] {
  return history === null ? [] : (JSON.parse(history) as StoredAttempt[]);
}

/** The row of a call that has not started. */
export function newRow(entry: Entry, now: number, exposed: Flag): NewRow {
  const { id, interface: name, descriptor, body, replyTo } = entry;
  const optional = (text: string | undefined): string | undefined => (text === undefined ? undefined : toColumn(text));
  const due = instantOf(descriptor?.notBefore) ?? 0;
  const once = descriptor?.idempotencyKey;
  const scope = once === undefined || subscriberIn(name) === undefined ? [] : [subscriberIn(name)];
  const [key, isQueued] = [keyOf(entry), startsQueued(descriptor)];
  return {
    id: toColumn(id),
    interface: toColumn(name),
    method: toColumn(descriptor?.method ?? ''),
    key: optional(key),
    idempotency: once === undefined ? undefined : JSON.stringify([descriptor?.principal ?? null, once, ...scope]),
    principal: optional(descriptor?.principal),
    // The deliveries of one event can be found by its id.
    correlation_id: optional(
      descriptor?.correlationId ?? (subscriberIn(name) === undefined ? undefined : descriptor?.id),
    ),
    parent_id: optional(descriptor?.parentId),
    created_at: now,
    reply_to: replyTo ? JSON.stringify(replyTo) : undefined,
    body: bodyColumn(body, descriptor !== undefined),
    status: due > now ? 'scheduled' : 'queued',
    turn: key === undefined && !isQueued ? undefined : AWAITS_KEY,
    exposed: isQueued ? 1 : exposed,
    due_at: due > now ? due : undefined,
  };
}

/** The message that puts a recorded call in its queue. */
export function outgoingOf(row: CallRow): Outgoing {
  const [id, body] = [fromColumn(row.id), bodyOf(row.body)];
  return {
    id,
    interface: fromColumn(row.interface),
    lane: readableDescriptor(body)?.priority ?? 'normal',
    body,
    metadata: { id, attempts: spentAttempts(row), crashes: 0 },
    notBefore: row.due_at ?? undefined,
    replyTo: row.reply_to === null ? undefined : (JSON.parse(row.reply_to) as ReplyAddress),
  };
}

/** The attempt of a worker that died is not spent. */
export function spentAttempts(row: Pick<CallRow, 'attempts' | 'status'>): number {
  return row.attempts - (row.status === 'running' ? 1 : 0);
}

/** What a row tells whoever asks about its call. */
export function recordOf(row: CallRow, now: number): CallRecord {
  const text = (column: string | null): string | undefined => (column === null ? undefined : fromColumn(column));
  const date = (ms: number | null | undefined): Date | undefined => (typeof ms === 'number' ? new Date(ms) : undefined);
  const [id, body] = [fromColumn(row.id), bodyOf(row.body)];
  const descriptor = readableDescriptor(body);
  const { result, error, argTypes } = readStoredOutcome(row.outcome ?? '{}');
  const isDue = (row.due_at ?? 0) <= now;
  // Other calls have a due time too, which only says when their message was last queued.
  const isDelayed = row.status === 'scheduled' || row.status === 'retrying' || (row.status === 'queued' && !isDue);
  const status: CallStatus = {
    id,
    interface: interfaceIn(fromColumn(row.interface)),
    subscriber: subscriberIn(fromColumn(row.interface)),
    method: fromColumn(row.method),
    status: row.status === 'scheduled' && isDue ? 'queued' : row.status,
    attempts: row.attempts,
    progress: row.progress === null ? undefined : JSON.parse(row.progress),
    result,
    error,
    parked: row.parked === 1,
    correlationId: text(row.correlation_id) ?? id,
    parentId: text(row.parent_id),
    principal: text(row.principal),
    group: groupOf(descriptor),
    suspended: (row.status === 'running' && row.worker === null) || undefined,
    createdAt: new Date(row.created_at),
    dueAt: isDelayed ? date(row.due_at) : undefined,
    endedAt: date(row.ended_at),
    history: attemptsOf(row).map((one) => ({
      attempt: one.attempt,
      startedAt: new Date(one.startedAt),
      endedAt: date(one.endedAt),
      error: one.error,
    })),
  };
  return { status, body, descriptor, argTypes, awaitsKey: row.turn === AWAITS_KEY };
}
