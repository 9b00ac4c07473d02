import type { ErrorRecord } from '../../call/error-record.js';
import { CallError, isErrorCode } from '../../call/errors.js';
import { isRecord, stringifyJson } from '../codec/json.js';
import { parseJson } from '../codec/parse-json.js';
import type { SignatureCodec } from '../codec/signature-codec.js';
import { decodeText } from './encoding.js';

/** What a caller is told of a failure. It never holds a stack. */
export type ReplyError = Pick<ErrorRecord, 'code' | 'message' | 'name' | 'data' | 'errors'>;

/** How a call ended. `argTypes` say which overload ran, where there are several. */
export type Reply = { v: 1; id: string; argTypes?: string[] | undefined } & (
  { ok: true; result?: unknown } | { ok: false; error: ReplyError }
);

/** `result` is already JSON text: it is encoded before the call's channel closes. */
export function encodeSuccess(id: string, result: string | undefined, argTypes: string[] | undefined): Buffer {
  const types = argTypes ? `,"argTypes":${JSON.stringify(argTypes)}` : '';
  const value = result === undefined ? '' : `,"result":${result}`;
  return Buffer.from(`{"v":1,"id":${JSON.stringify(id)},"ok":true${types}${value}}`);
}

export function encodeFailure(id: string, error: ReplyError, argTypes: string[] | undefined): Buffer {
  return Buffer.from(stringifyJson({ v: 1, id, ok: false, argTypes, error: toReplyError(error) }));
}

export function decodeReply(body: Buffer): Reply {
  let json: unknown;
  try {
    json = parseJson(decodeText(body, 'The reply'), 'The reply');
  } catch (error) {
    throw new CallError('invalid_result', (error as Error).message);
  }
  if (isRecord(json)) {
    const { ok, error } = json;
    const failed = ok === false && isRecord(error) && isErrorCode(error.code) && typeof error.message === 'string';
    if (ok === true || failed) return json as Reply;
  }
  throw new CallError('invalid_result', 'The reply must have "ok": true, or an "error" with a code and a message.');
}

export function toReplyError({ code, message, name, data, errors }: ReplyError): ReplyError {
  return { code, message, name, data, errors };
}

/** The failure as a caller catches it. With the signature at hand, a declared fault comes as its class. */
export function fromReplyError(id: string, error: ReplyError, codec?: SignatureCodec): CallError {
  const { code, message, name, data, errors } = error;
  const declared = code === 'fault' && name !== undefined ? codec?.decodeFault(name, data, message) : undefined;
  if (!declared) return new CallError(code, message, { id, name, data, errors });
  declared.id = id;
  return declared;
}
