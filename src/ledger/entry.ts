import type { Contract } from '../contract/contract.js';
import type { Outgoing, ReplyAddress } from '../transport/transport.js';
import { sortedJson, textOf } from '../wire/call-text.js';
import { catalogOf } from '../wire/catalog.js';
import { decodeDescriptor, type Descriptor } from '../wire/descriptor/descriptor.js';
import { hasTypes } from '../wire/overloads/type-names.js';

/** A call as it is handed to the ledger. */
export interface Entry {
  readonly id: string;
  /** Its address: its interface, and for an event's delivery also its subscriber. */
  readonly interface: string;
  /** Absent if the body cannot be read. */
  readonly descriptor: Descriptor | undefined;
  readonly body: Buffer;
  /** Where it is known. It tells whether a repeat that is written differently is the same call. */
  readonly contract?: Contract | undefined;
  /** A reply address that must survive while the call waits in the ledger. */
  readonly replyTo?: ReplyAddress | undefined;
  /** It is an event, which becomes one call for each subscriber before it is recorded. */
  readonly isEvent?: boolean | undefined;
  /** Present if a worker has it from the ledger's own queue. */
  readonly hold?: Hold | undefined;
  /** For a workflow's child or undo: whom its end is reported to, as in the queue's columns. */
  readonly step?: { readonly parent: string; readonly ref: string } | undefined;
}

/** A worker's hold on a call that it has taken from the ledger's queue. */
export interface Hold {
  readonly worker: string;
  readonly token: number;
  /** The ledger has ended the hold together with the attempt, so nothing is left to give back. */
  ended: boolean;
  /** It is no workflow's child, and has no message left in the broker, so its end concerns nobody else. */
  readonly isPlain: boolean;
  /** It is a workflow that has been suspended before. */
  readonly resumes: boolean;
  /** It is a workflow that has ended, and is run again only to say what its undos are. */
  readonly describesUndos: boolean;
  /** What its last suspension stored. */
  readonly quiet: number;
  readonly gather: number;
}

/** A new call, as both the ledger and the transport take it. */
export interface OutgoingCall extends Outgoing {
  readonly descriptor: Descriptor;
  readonly contract?: Contract | undefined;
}

/** The descriptor in these bytes, if they are one. */
export function readableDescriptor(body: Buffer): Descriptor | undefined {
  try {
    return decodeDescriptor(body, Infinity);
  } catch {
    return undefined;
  }
}

/** Whether a recorded body asks for the same thing as this call. */
export function isSameCall(recorded: Buffer, { descriptor, body, contract }: Entry): boolean {
  if (recorded.equals(body)) return true;
  const other = readableDescriptor(recorded);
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
