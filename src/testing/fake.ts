import { assertContract, type Contract } from '../contract/contract.js';
import { permanent } from '../worker/define/retry.js';
import { implement, type Service } from '../worker/define/service.js';

/**
 * A stand-in for a service, with only the methods that the test cares about. Of the others, one that returns nothing
 * does nothing, and one that must return something fails.
 */
export function fake<Target>(contract: Contract<unknown, Target>, methods: Partial<NoInfer<Target>> = {}): Service {
  assertContract(contract, 'fake');
  const given = methods as Record<string, unknown>;
  const entries = Object.entries(contract.methods).map(([name, signatures]): [string, unknown] => {
    const own = given[name];
    if (own !== undefined) return [name, typeof own === 'function' ? own.bind(methods) : own];
    const lacking = (): never => {
      throw permanent(new Error(`the fake has no method "${name}". Add it to fake().`));
    };
    return [name, signatures.map(({ optionalResult }) => (optionalResult ? (): undefined => undefined : lacking))];
  });
  return implement(contract, Object.fromEntries(entries) as Target);
}
