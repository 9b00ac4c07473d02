import { describeThrown, recordError } from '../../call/error-record.js';
import { CallError } from '../../call/errors.js';
import { stringifyJson } from '../../wire/codec/json.js';
import type { SignatureCodec } from '../../wire/codec/signature-codec.js';
import { checkSize } from '../../wire/descriptor/descriptor.js';
import { RetryAdvice } from '../define/retry.js';
import { MissingMethod } from '../define/target.js';
import { failedWith, type Failed } from '../policy/outcome.js';

/** Where in an attempt something was thrown. */
export type Stage = 'invoke' | 'encode' | 'close';

/** The result as JSON text, held to the contract and to the limit on size. */
export function encodeResult(codec: SignatureCodec, value: unknown, maxBytes: number): string | undefined {
  const wire = codec.encodeResult(value);
  return wire === undefined ? undefined : withinLimit(codec, 'the result', wire, maxBytes);
}

/** Names what was thrown, which may be anything at all. */
export function failureOf(caught: unknown, stage: Stage, codec: SignatureCodec, maxBytes: number): Failed {
  const [thrown, advice] = isA(caught, RetryAdvice) ? [caught.cause, caught.wait] : [caught];
  if (isA(thrown, CallError)) {
    if (stage === 'encode' || thrown instanceof MissingMethod) return failedWith(thrown);
    if (stage === 'close' && thrown.code === 'cancelled' && thrown.id === undefined) return failedWith(thrown);
    if (isRefusal(thrown)) return failedWith(new CallError(thrown.code, `${codec.name}: ${thrown.message}`));
    if (codec.declares(thrown)) return declaredFault(thrown, codec, maxBytes);
  }
  const { name, message } = describeThrown(thrown);
  const during = { invoke: '', encode: 'reading the result failed: ', close: 'closing a resource failed: ' }[stage];
  const code = stage === 'encode' ? 'invalid_result' : 'target_failed';
  const error = new CallError(code, `${codec.name}: ${during}${message || name}`, { name, cause: thrown });
  return { kind: 'failed', error: recordError(error), thrown, advice };
}

/**
 * Whether the error says that authorization refused this call, or that it needs a ledger. An error with an id is the
 * failure of another call, which the service merely let through.
 */
function isRefusal({ code, id }: CallError): boolean {
  return (code === 'forbidden' || code === 'unauthenticated' || code === 'needs_store') && id === undefined;
}

function declaredFault(fault: CallError, codec: SignatureCodec, maxBytes: number): Failed {
  try {
    const data = codec.encodeFault(fault);
    if (data !== undefined) withinLimit(codec, `the data of ${fault.name}`, data, maxBytes);
    return { kind: 'failed', error: recordError(fault, data), data, thrown: fault };
  } catch (error) {
    return failureOf(error, 'encode', codec, maxBytes);
  }
}

function withinLimit(codec: SignatureCodec, what: string, wire: unknown, maxBytes: number): string {
  const json = stringifyJson(wire);
  if (json.length * 3 > maxBytes) checkSize(`${codec.name}: ${what}`, Buffer.byteLength(json), maxBytes);
  return json;
}

/** `instanceof`, which a revoked proxy would make throw. */
function isA<T>(value: unknown, type: abstract new (...args: never[]) => T): value is T {
  try {
    return value instanceof type;
  } catch {
    return false;
  }
}
