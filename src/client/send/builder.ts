import { isDeepStrictEqual } from 'node:util';
import { callStorage } from '../../call/current-call.js';
import { LIMITS } from '../../call/limits.js';
import type { Contract } from '../../contract/contract.js';
import type { OutgoingCall } from '../../ledger/entry.js';
import type { Ledger } from '../../ledger/ledger.js';
import { ledgerField, startsQueued } from '../../ledger/placement.js';
import { describeCall } from '../../wire/catalog.js';
import { instantOf, writeInstant } from '../../wire/codec/instant.js';
import { encodeDescriptor, readDescriptor, type Descriptor } from '../../wire/descriptor/descriptor.js';
import type { Resolved } from '../../wire/overloads/overloads.js';
import { refsOf, valueAt } from '../../wire/redaction/marks.js';
import type { KnownContracts } from '../known-contracts.js';
import type { Settings } from '../settings.js';
import { seal, type Mode, type RequestOptions, type Sealed, type SendOptions } from './envelope.js';
import { callFailure } from './failure.js';
import { noteCallers, prepareIfNested, STEP_HEADER, UNDO_HEADER } from './nested-request.js';

const MAX_EVENT_ID_BYTES = LIMITS.idBytes - LIMITS.nameBytes;

/** A call that has passed every check, so that only the broker or the ledger can still refuse it. */
export interface PreparedCall extends OutgoingCall {
  readonly descriptor: Sealed;
  /** Where the caller had the contract. */
  readonly resolved?: Resolved | undefined;
}

/** Turns a call and its options into the bytes that are stored. Nothing rewrites those on their way to a worker. */
export class CallBuilder {
  readonly #settings: Settings;
  readonly #contracts: KnownContracts;
  readonly #ledger: Pick<Ledger, 'id'> | undefined;

  constructor(settings: Settings, contracts: KnownContracts, ledger: Pick<Ledger, 'id'> | undefined) {
    this.#settings = settings;
    this.#contracts = contracts;
    this.#ledger = ledger;
  }

  /** `call` must be a valid descriptor, and is not to be used again. */
  prepare(call: Descriptor, mode: Mode, options?: SendOptions & RequestOptions, resolved?: Resolved): PreparedCall {
    const descriptor = seal(call, mode, options, this.#settings.now());
    if (mode === 'request') prepareIfNested(descriptor, this.#settings.namespace);
    return this.#finish(descriptor, options, resolved, false);
  }

  /** The call that a workflow sends for a step, or to undo it. A step is awaited, so it shares its parent's deadline. */
  prepareStep(
    contract: Contract,
    call: Resolved,
    step: { name: string; isUndo: boolean },
    options?: SendOptions,
  ): PreparedCall {
    this.#contracts.learn(contract);
    const descriptor = seal(describeStep(call), 'send', options, this.#settings.now());
    descriptor.headers = { ...descriptor.headers, [step.isUndo ? UNDO_HEADER : STEP_HEADER]: step.name };
    const deadline = step.isUndo ? undefined : callStorage.getStore()?.deadline?.getTime();
    if (deadline !== undefined)
      descriptor.deadline = writeInstant(Math.min(instantOf(descriptor.deadline) ?? deadline, deadline));
    if (!step.isUndo) noteCallers(descriptor, this.#settings.namespace);
    return this.#finish(descriptor, options, call, true);
  }

  #finish(
    descriptor: Sealed,
    options: SendOptions | undefined,
    resolved: Resolved | undefined,
    isStep: boolean,
  ): PreparedCall {
    const { mode } = descriptor;
    const inLedgerQueue = isStep || descriptor.group !== undefined || descriptor.debounce !== undefined;
    const ledger = mode === 'check' || !this.#ledger ? undefined : ledgerField(this.#ledger.id, inLedgerQueue);
    if (ledger !== descriptor.ledger) descriptor.ledger = ledger;
    const feature = this.#ledger ? undefined : (ledgerFeatureOf(descriptor) ?? newCallFeatureOf(descriptor, options));
    if (feature) throw callFailure('needs_store', descriptor, `"${feature}" needs the ledger. Set CALLBUS_STORE.`);
    return {
      id: descriptor.id,
      interface: descriptor.interface,
      lane: descriptor.priority ?? 'normal',
      body: this.encode(descriptor),
      notBefore: instantOf(descriptor.notBefore),
      replyToken: undefined,
      once: mode === 'request',
      pack: resolved?.codec.signature.pack,
      descriptor,
      resolved,
      contract: this.#contracts.get(descriptor.interface),
    };
  }

  prepareTyped(contract: Contract, call: Resolved, mode: Mode, options?: SendOptions & RequestOptions): PreparedCall {
    this.#contracts.learn(contract);
    return this.prepare(describeCall(call), mode, options, call);
  }

  /** An event is a call that every subscriber gets. Nobody could be given its result, so its method must have none. */
  prepareEvent(call: Descriptor, options?: SendOptions, resolved?: Resolved): PreparedCall {
    if (resolved?.codec.signature.returns !== undefined) {
      const reason =
        'it returns a result, and an event has nobody to give that to. Send or request it, or publish a method with no result.';
      throw callFailure('invalid_descriptor', call as Sealed, reason);
    }
    const event = this.prepare(call, 'send', options, resolved);
    // A delivery's id adds the subscriber's name, and must still be a valid id.
    if (Buffer.byteLength(event.id) > MAX_EVENT_ID_BYTES)
      throw callFailure(
        'too_large',
        event.descriptor,
        `an event's "id" has at most ${MAX_EVENT_ID_BYTES} bytes. Shorten it.`,
      );
    return { ...event, isEvent: true };
  }

  prepareTypedEvent(contract: Contract, call: Resolved, options?: SendOptions): PreparedCall {
    this.#contracts.learn(contract);
    return this.prepareEvent(describeCall(call), options, call);
  }

  /** The same call with other headers. */
  withHeaders(call: PreparedCall, headers: Record<string, string>): PreparedCall {
    if (isDeepStrictEqual(headers, { ...call.descriptor.headers })) return call;
    const descriptor = readDescriptor({ ...call.descriptor, headers }) as Sealed;
    return { ...call, descriptor, body: this.encode(descriptor) };
  }

  /** A descriptor's bytes, signed if this bus has a key. A signature that it came with was over other bytes, and is dropped. */
  encode(descriptor: Descriptor): Buffer {
    const { signer, maxBytes } = this.#settings;
    if (descriptor.signature !== undefined) descriptor.signature = undefined;
    // A debounced call's bytes may replace those of an earlier one, and then go by its id.
    const written = descriptor.debounce && startsQueued(descriptor) ? { ...descriptor, id: undefined } : descriptor;
    const body = encodeDescriptor(written, maxBytes - (signer?.overhead ?? 0));
    return signer ? signer.sign(body) : body;
  }
}

/** An argument that has one of its parent's secrets in it is sensitive too, whatever its own contract says. */
function describeStep(call: Resolved): Descriptor {
  const [plain, holdsSecret] = [describeCall(call), callStorage.getStore()?.holdsSecret];
  const args = plain.args ?? [];
  const sensitive = holdsSecret ? refsOf(args).filter((ref) => holdsSecret(valueAt(args, ref))) : [];
  return sensitive.length > 0 ? describeCall(call, { ...plain, sensitive }) : plain;
}

/** The first thing that this call asks for which only the ledger can give. */
export function ledgerFeatureOf({ key, idempotencyKey }: Descriptor): string | undefined {
  if (key !== undefined) return 'key';
  return idempotencyKey === undefined ? undefined : 'idempotencyKey';
}

/** The same, for what only a producer looks at. */
function newCallFeatureOf({ group, debounce }: Descriptor, options: SendOptions | undefined): string | undefined {
  if (group !== undefined) return 'group';
  if (debounce !== undefined) return 'debounce';
  return options?.transaction === undefined ? undefined : 'transaction';
}
