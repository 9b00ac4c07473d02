import { isDeepStrictEqual } from 'node:util';
import type { InterceptedCall } from '../../call/interceptor.js';
import { isTracing } from '../../call/tracing.js';
import { textOf } from '../../wire/call-text.js';
import { catalogOf } from '../../wire/catalog.js';
import { readDescriptor, type Descriptor } from '../../wire/descriptor/descriptor.js';
import type { Resolved } from '../../wire/overloads/overloads.js';
import type { Sealed } from './envelope.js';
import { failure } from './failure.js';
import type { Prepared, Producer } from '../producer.js';
import { traceSend } from './spans.js';

/** Takes a call through its span and the producer's interceptors to `last`, which gets it with the headers they set. */
export function intercepted<T>(
  producer: Producer,
  prepared: Prepared,
  last: (prepared: Prepared) => Promise<T>,
): Promise<T> {
  if (!isTracing()) return throughChain(producer, prepared, last);
  return traceSend(prepared.descriptor, producer.settings, (headers) =>
    throughChain(producer, withHeaders(producer, prepared, headers), last),
  );
}

function throughChain<T>(producer: Producer, prepared: Prepared, last: (prepared: Prepared) => Promise<T>): Promise<T> {
  const { descriptor } = prepared;
  const chain = producer.settings.interceptors.chainFor(descriptor.interface, descriptor.method);
  if (!chain) return last(prepared);

  const call = interceptedCall(producer, prepared);
  const proceed = async (): Promise<T> => last(withHeaders(producer, prepared, call.headers));
  if (descriptor.mode === 'request') return chain(call, proceed) as Promise<T>;

  // A send resolves only if it is stored, whatever an interceptor skips or swallows.
  let sending: Promise<T> | undefined;
  const done = chain(call, () => (sending = proceed()).then(() => undefined)) as Promise<unknown>;
  return done.then(() => {
    if (sending) return sending;
    throw failure('cancelled', descriptor, 'an interceptor returned without calling next(), so it was not sent.');
  });
}

function interceptedCall(producer: Producer, prepared: Prepared): InterceptedCall {
  const { id, interface: interfaceName, method, correlationId = id, deadline, args = [] } = prepared.descriptor;
  const resolved = prepared.resolved ?? resolveIfKnown(producer, prepared.descriptor);
  return {
    side: 'producer',
    mode: prepared.descriptor.mode === 'request' ? 'request' : 'send',
    id,
    interface: interfaceName,
    method,
    args: resolved?.values ?? (Array.isArray(args) ? args : [args]),
    headers: { ...prepared.descriptor.headers },
    correlationId,
    principal: prepared.descriptor.principal,
    deadline: deadline === undefined ? undefined : new Date(deadline),
    attempt: 1,
    get log() {
      return producer.settings.logger.child({ callId: id, correlationId, interface: interfaceName, method });
    },
    text: resolved && textOf(resolved),
  };
}

function resolveIfKnown(producer: Producer, descriptor: Descriptor): Resolved | undefined {
  const contract = producer.contracts.get(descriptor.interface);
  try {
    return contract && catalogOf(contract).resolve(descriptor);
  } catch {
    // The worker has the last word on a descriptor's arguments.
    return undefined;
  }
}

function withHeaders(producer: Producer, prepared: Prepared, headers: Record<string, string>): Prepared {
  if (isDeepStrictEqual(headers, { ...prepared.descriptor.headers })) return prepared;
  const descriptor = readDescriptor({ ...prepared.descriptor, headers }) as Sealed;
  return { ...prepared, descriptor, message: { ...prepared.message, body: producer.encode(descriptor) } };
}
