import type { Around, Interceptors } from '../../call/interceptor.js';
import type { Contract } from '../../contract/contract.js';
import { Catalog, methodsOf } from '../../wire/catalog.js';
import { hasTypes } from '../../wire/overloads/type-names.js';
import type { MethodPolicy, Service } from '../define/service.js';
import type { Job } from '../execute/job.js';
import type { HeldCall } from '../policy/held-call.js';
import type { Outcome } from '../policy/outcome.js';
import { recordThrown } from './decoder.js';

/** The answer to a call in `check` mode, which only asks whether its arguments are valid. */
const VALID: Outcome = { kind: 'succeeded', result: undefined, children: [], argTypes: undefined };

interface Served {
  readonly service: Service;
  /** Each method's interceptors. */
  readonly chains: ReadonlyMap<string, Around | undefined>;
}

/** Finds the service, the method and the overload that a call means, and validates its arguments. */
export class Resolver {
  readonly catalog: Catalog;
  readonly #services: ReadonlyMap<Contract | undefined, Served>;

  constructor(services: readonly Service[], interceptors: Interceptors) {
    this.catalog = new Catalog(services.map(({ contract }) => contract));
    this.#services = new Map(
      services.map((service) => {
        const { name, methods } = service.contract;
        const chains = new Map(Object.keys(methods).map((method) => [method, interceptors.chainFor(name, method)]));
        return [service.contract, { service, chains }];
      }),
    );
  }

  /** This runs the contract's own `check`, so from here on the user's code may kill the process. It never throws. */
  resolve(call: HeldCall): Job | Outcome {
    const { descriptor } = call;
    try {
      const resolved = this.catalog.resolve(descriptor);
      const { codec, wire } = resolved;
      if (codec.typeArgs.length > 0) descriptor.typeArgs = [...codec.typeArgs];
      if (descriptor.mode === 'check') return VALID;
      const { service, chains } = this.#services.get(call.contract) as Served;
      const { method, idempotent } = codec.signature;
      const argTypes = service.contract.methods[method]?.length === 1 ? undefined : codec.argTypes(wire.length);
      const policy = service.plan.methods.get(method) as MethodPolicy;
      call.idempotent = idempotent;
      return { call, resolved, service, policy, chain: chains.get(method), argTypes, slot: undefined };
    } catch (thrown) {
      const error = recordThrown(thrown, 'invalid_arguments');
      const lacking = error.code === 'invalid_arguments' && !call.isRequest && lacksSignature(call);
      return { kind: 'refused', error: lacking ? { ...error, code: 'unknown_method' } : error };
    }
  }
}

/** The caller's contract has a signature that ours does not, so a newer worker may be able to run the call. */
function lacksSignature({ contract, descriptor: { method, argTypes } }: HeldCall): boolean {
  const overloads = contract && methodsOf(contract).get(method);
  return argTypes !== undefined && overloads?.every((codec) => !hasTypes(codec, argTypes)) === true;
}
