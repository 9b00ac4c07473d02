import type { Exchange } from '../exchange.js';
import { isSuccess, type Response } from '../response.js';
import { faultIn, headersFor, readEnvelope, writeEnvelope, type SoapFault } from './envelope.js';
import { findByName, soleKind, type Operation } from './layout.js';
import { Reader } from './read.js';
import { writeRequest } from './write.js';
import { childOf } from './xml.js';

export interface CallOptions {
  /** How the user name and password travel. Default: `basic`, in the HTTP header. */
  security?: 'basic' | 'ws-security';
  /** False leaves the timestamp out of the WS-Security header, for a service that refuses one. Default: true. */
  timestamp?: boolean;
  /** Reads a time without a zone as UTC. Default: it is refused. */
  assumeUtc?: boolean;
}

/** The fault codes that blame the request, so that a retry would fail again. */
const PERMANENT_CODES = [
  'Client',
  'Sender',
  'VersionMismatch',
  'MustUnderstand',
  'DataEncodingUnknown',
  'ActionNotSupported',
];
const SECURITY_CODES = ['FailedAuthentication', 'InvalidSecurity', 'InvalidSecurityToken'];

/** @internal One SOAP call: write, send, and read the result or the fault. */
export async function invoke(exchange: Exchange, operation: Operation, options: CallOptions): Promise<unknown> {
  const { codec, args, credentials } = exchange;
  const { security, timestamp = true, assumeUtc = false } = options;
  const inEnvelope = security === 'ws-security';
  const body = exchange.orFailPermanently(() =>
    writeEnvelope(
      operation,
      writeRequest(operation.request, codec.byName(args)),
      inEnvelope ? credentials : {},
      timestamp,
    ),
  );
  const response = await exchange.send({
    url: operation.url,
    headers: headersFor(operation),
    body,
    credentials,
    userInBody: inEnvelope,
  });

  const answer = exchange.parse(response, readEnvelope);
  const fault = faultIn(answer);
  if (fault) throw failureOf(exchange, response, fault, operation, assumeUtc);
  if (!isSuccess(response)) throw exchange.failure(response);
  const { returns } = codec.signature;
  return exchange.result(() => returns && answer && new Reader(returns, assumeUtc).result(answer, operation));
}

function failureOf(
  exchange: Exchange,
  response: Response,
  fault: SoapFault,
  operation: Operation,
  assumeUtc: boolean,
): Error {
  const { codes, reason, detail } = fault;
  const details = detail?.children ?? [];
  for (const name of [...details.map((one) => one.name), ...codes.toReversed()]) {
    const declared = exchange.codec.signature.faults.find((one) => one.name.split('.').at(-1) === name);
    if (!declared) continue;
    const { schema } = declared;
    if (!schema) return exchange.fault(declared.name, undefined, reason);
    // Where only the code names the fault, the detail holds its fields, or one element around them.
    const fields = Object.keys(soleKind(schema, schema).properties ?? {});
    const container =
      childOf(detail, name) ?? (fields.some((one) => findByName(details, one)) ? detail : (details[0] ?? detail));
    const layout = container && findByName(operation.faults ?? [], container.name);
    const data = exchange.orFailPermanently(() =>
      container ? new Reader(schema, assumeUtc).value(container, layout) : {},
    );
    return exchange.fault(declared.name, data, reason);
  }
  const isPermanent = [...PERMANENT_CODES, ...SECURITY_CODES].includes(codes[0] ?? '');
  return exchange.failure(response, `SOAP fault ${codes.join('.')}: ${reason}`, isPermanent);
}
