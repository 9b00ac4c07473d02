import type { InterceptedCall } from '../../call/interceptor.js';
import type { Logger } from '../../util/logger.js';
import { textOf } from '../../wire/call-text.js';
import { catalogOf } from '../../wire/catalog.js';
import type { Resolved } from '../../wire/overloads/overloads.js';
import type { Settings } from '../settings.js';
import type { CallBuilder, PreparedCall } from './builder.js';
import { callFailure } from './failure.js';

/** Takes a call through the producer's interceptors to `last`, which gets it with the headers that they have set. */
export function throughInterceptors<T>(
  prepared: PreparedCall,
  last: (call: PreparedCall) => Promise<T>,
  { interceptors, logger }: Pick<Settings, 'interceptors' | 'logger'>,
  builder: Pick<CallBuilder, 'withHeaders'>,
): Promise<T> {
  const { descriptor } = prepared;
  const chain = interceptors.chainFor(descriptor.interface, descriptor.method);
  if (!chain) return last(prepared);

  const call = interceptedCall(prepared, logger);
  const proceed = async (): Promise<T> => last(builder.withHeaders(prepared, call.headers));
  if (descriptor.mode === 'request') return chain(call, proceed) as Promise<T>;

  // A send resolves only if it is stored, whatever an interceptor skips or swallows.
  let sending: Promise<T> | undefined;
  const done = chain(call, () => (sending = proceed()).then(() => undefined)) as Promise<unknown>;
  return done.then(() => {
    if (sending) return sending;
    throw callFailure('cancelled', descriptor, 'an interceptor returned without calling next(), so it was not sent.');
  });
}

function interceptedCall(prepared: PreparedCall, logger: Logger): InterceptedCall {
  const { id, interface: interfaceName, method, correlationId = id, deadline, args = [] } = prepared.descriptor;
  const resolved = prepared.resolved ?? resolveIfKnown(prepared);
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
      return logger.child({ callId: id, correlationId, interface: interfaceName, method });
    },
    text: resolved && textOf(resolved),
  };
}

function resolveIfKnown({ contract, descriptor }: PreparedCall): Resolved | undefined {
  try {
    return contract && catalogOf(contract).resolve(descriptor);
  } catch {
    // It is for the worker to refuse a descriptor's arguments, since its contract may be newer.
    return undefined;
  }
}
