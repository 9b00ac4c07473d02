import type { Contract } from '../contract/contract.js';
import type { Outgoing, ReplyAddress } from '../transport/transport.js';
import { sortedJson, textOf } from '../wire/call-text.js';
import { catalogOf } from '../wire/catalog.js';
import { decodeDescriptor, type Descriptor } from '../wire/descriptor/descriptor.js';
import { instantOf } from '../wire/codec/instant.js';
import { hasTypes } from '../wire/overloads/overloads.js';
import { encodingOf } from '../wire/descriptor/encoding.js';
import { AWAITS_KEY, fromColumn, toColumn, type CallRow, type Flag, type NewRow } from './sql/tables.js';

/** A call as it is handed to the ledger. */
export interface Entry {
  readonly id: string;
  readonly interface: string;
  /** Absent if the body cannot be read. */
  readonly descriptor: Descriptor | undefined;
  readonly body: Buffer;
  /** Where it is known. It tells whether a repeat that is written differently is the same call. */
  readonly contract?: Contract | undefined;
  /** A reply address that must survive while the call waits in the ledger. */
  readonly replyTo?: ReplyAddress | undefined;
}

const RAW = 'base64:';

/** The row of a call that has not started. */
export function rowOf(
  { id, interface: interfaceName, descriptor, body, replyTo }: Entry,
  now: number,
  exposed: Flag,
): NewRow {
  const due = instantOf(descriptor?.notBefore) ?? 0;
  const once = descriptor?.idempotencyKey;
  return {
    id: toColumn(id),
    interface: toColumn(interfaceName),
    method: toColumn(descriptor?.method ?? ''),
    key: optional(descriptor?.key),
    idempotency: once === undefined ? undefined : JSON.stringify([descriptor?.principal ?? null, once]),
    principal: optional(descriptor?.principal),
    correlation_id: optional(descriptor?.correlationId),
    parent_id: optional(descriptor?.parentId),
    created_at: now,
    reply_to: replyTo ? JSON.stringify(replyTo) : undefined,
    body: bodyColumn(body, descriptor !== undefined),
    status: due > now ? 'scheduled' : 'queued',
    turn: descriptor?.key === undefined ? undefined : AWAITS_KEY,
    exposed,
    due_at: due > now ? due : undefined,
  };
}

/** A descriptor in UTF-8 is kept as its text, which has no raw NUL. Any other bytes are kept exactly, for a signature's sake. */
export function bodyColumn(body: Buffer, readable: boolean): string {
  return readable && encodingOf(body) === 'utf-8' ? body.toString() : RAW + body.toString('base64');
}

export function bodyOf(column: string): Buffer {
  return column.startsWith(RAW) ? Buffer.from(column.slice(RAW.length), 'base64') : Buffer.from(column);
}

export function readable(body: Buffer): Descriptor | undefined {
  try {
    return decodeDescriptor(body, Infinity);
  } catch {
    return undefined;
  }
}

/** The message that puts a recorded call in its queue. */
export function messageOf(row: CallRow): Outgoing {
  const [id, body] = [fromColumn(row.id), bodyOf(row.body)];
  return {
    id,
    interface: fromColumn(row.interface),
    lane: readable(body)?.priority ?? 'normal',
    body,
    // The attempt of a worker that died is not spent.
    trail: { id, attempts: row.attempts - (row.status === 'running' ? 1 : 0), strikes: 0 },
    notBefore: row.due_at ?? undefined,
    replyTo: row.reply_to === null ? undefined : (JSON.parse(row.reply_to) as ReplyAddress),
  };
}

/** Whether a recorded body asks for the same thing as this call. */
export function isSameCall(column: string, { descriptor, body, contract }: Entry): boolean {
  const recorded = bodyOf(column);
  if (recorded.equals(body)) return true;
  const other = readable(recorded);
  if (!descriptor || !other) return false;
  if (isWrittenAlike(descriptor, other)) return true;
  if (!contract || descriptor.principal !== other.principal) return false;
  try {
    // The contract sees through former names, arguments by name or by position, and other spellings of a value.
    const meaning = meaningOf(descriptor, contract);
    return meaning !== undefined && meaning === meaningOf(other, contract);
  } catch {
    return false;
  }
}

/** It has none if the caller meant a signature that this contract lacks. */
function meaningOf(call: Descriptor, contract: Contract): string | undefined {
  const resolved = catalogOf(contract).resolve(call);
  return call.argTypes && !hasTypes(resolved.codec, call.argTypes) ? undefined : textOf(resolved).key();
}

function isWrittenAlike(one: Descriptor, other: Descriptor): boolean {
  // The same JSON can mean different values to two overloads.
  const typed = one.argTypes !== undefined && other.argTypes !== undefined;
  const essence = ({ interface: name, method, args = [], typeArgs = [], argTypes, principal }: Descriptor): string =>
    sortedJson([name, method, args, typeArgs, typed ? argTypes : null, principal ?? null]);
  return essence(one) === essence(other);
}

function optional(text: string | undefined): string | undefined {
  return text === undefined ? undefined : toColumn(text);
}
