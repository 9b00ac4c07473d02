import { LIMITS } from '../../call/limits.js';
import { isAddress, isSubscriberName } from '../../contract/address.js';
import { assertContract, type Contract } from '../../contract/contract.js';
import type { StoredSubscription } from '../../transport/transport.js';
import { didYouMean } from '../../util/text.js';
import { isPlainObject } from '../../wire/codec/json.js';
import type { Scope } from './resource.js';
import { addressesOf, planOf, type Service, type ServiceOptions } from './service.js';
import { checkTarget, isRemote, type RemoteTarget } from './target.js';

/**
 * Listens to a contract's events under a name of its own. Its workers share its events, and it keeps them while it is down.
 * The target has any of the methods that return nothing: an object, a factory run for each attempt, or a remote proxy.
 *
 * ```ts
 * subscribe('mailer', Orders, { placed: (order) => mail(order) }, { retry: { attempts: 5 } })
 * ```
 */
export function subscribe<Target>(
  name: string,
  contract: Contract<unknown, Target>,
  target:
    | Partial<NoInfer<Target>>
    | ((scope: Scope) => Partial<NoInfer<Target>> | PromiseLike<Partial<NoInfer<Target>>>)
    | RemoteTarget,
  options: ServiceOptions<keyof NoInfer<Target>> = {},
): Service {
  if (!isSubscriberName(name))
    throw new TypeError('subscribe: the first argument must be a name of letters, digits, "_", "-" and dots.');
  assertContract(contract, 'subscribe');
  const where = `subscribe("${name}", ${contract.name})`;
  const methods = methodsIn(where, contract, target);
  const plan = planOf(where, contract, Object.keys(methods), target, options);
  const service = { contract, subscriber: name, plan };
  if (addressesOf(service).every(isAddress)) return service;
  throw new TypeError(
    `${where}: the two names may have ${LIMITS.nameBytes - 1} bytes together. Shorten the subscriber's.`,
  );
}

/** @internal What is stored of a subscriber. */
export function subscriptionOf({ contract, subscriber, plan }: Service): StoredSubscription[] {
  const methods = [...plan.methods.keys()].flatMap((name) => [
    name,
    ...(contract.methods[name] ?? []).flatMap(({ aliases }) => aliases),
  ]);
  return subscriber === undefined
    ? []
    : [{ name: subscriber, interface: contract.name, aliases: contract.aliases, methods: [...new Set(methods)] }];
}

/** The events that a target listens to. What a factory has is not known until it runs, so it gets them all. */
function methodsIn(where: string, contract: Contract, target: unknown): Contract['methods'] {
  const all = Object.entries(contract.methods);
  const events = all.filter(([, signatures]) => signatures.some(({ returns }) => returns === undefined));
  const isKnown = typeof target === 'object' && target !== null && !isRemote(target) && !(target instanceof Promise);
  const own = isKnown ? events.filter(([name]) => Reflect.get(target, name) !== undefined) : events;
  if (!isRemote(target)) checkTarget(where, { methods: Object.fromEntries(own) }, target);
  // A mistyped method would otherwise never be called, and nobody would be told.
  for (const name of isPlainObject(target) && !isRemote(target) ? Object.keys(target) : []) {
    if (own.some(([method]) => method === name)) continue;
    if (Object.hasOwn(contract.methods, name) && Reflect.get(target as object, name) !== undefined)
      throw new TypeError(`${where}: "${name}" returns a result, so it cannot be an event. Leave it out.`);
    const hint = Object.hasOwn(contract.methods, name)
      ? ''
      : didYouMean(
          name,
          events.map(([method]) => method).filter((method) => !Object.hasOwn(target as object, method)),
        );
    if (hint !== '') throw new TypeError(`${where}: there is no method "${name}".${hint}`);
  }
  if (own.length === 0)
    throw new TypeError(`${where}: the target has none of the contract's methods that return nothing.`);
  return Object.fromEntries(own);
}
