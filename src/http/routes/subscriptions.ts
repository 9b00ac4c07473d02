import { CallError } from '../../call/errors.js';
import type { Subscriptions } from '../../client/events/types.js';
import { checkOptions } from '../../util/options.js';
import { quote } from '../../util/text.js';
import type { Subscription } from '../describe/bodies.js';
import { asBadRequest, rethrowAsBadRequest } from '../input.js';
import { jsonRoute, type Route } from '../route.js';
import type { Audit } from './control.js';

/** The routes that show who listens to events, and end a subscription. Both need `admin`. */
export function subscriptionRoutes(subscriptions: Subscriptions, audit: Audit): Route[] {
  return [
    jsonRoute('GET', '/v1/subscriptions', 'admin', (): Promise<Subscription[]> => subscriptions.list()),
    jsonRoute('DELETE', '/v1/subscriptions/:name', 'admin', async (request, caller) => {
      const { name } = request.params as { name: string };
      const only = asBadRequest(() => readInterface(request.query as Record<string, unknown>));
      const removed = await subscriptions.remove(name, { interface: only }).catch(rethrowAsBadRequest);
      if (!removed) throw noSubscription(name, only);
      audit(
        request,
        caller,
        { action: 'unsubscribe', subscriber: name, interface: only },
        'A subscription was removed.',
      );
      return { name, removed };
    }),
  ];
}

export function noSubscription(name: string, only: string | undefined): CallError {
  const to = only === undefined ? '' : ` to ${quote(only, 200)}`;
  return new CallError('not_found', `There is no subscriber named ${quote(name)}${to} in this namespace.`);
}

/** A mistyped parameter is refused, since without it every subscription of the name is removed. */
function readInterface(query: Record<string, unknown>): string | undefined {
  checkOptions('The query', query, ['interface']);
  if (query.interface === undefined || typeof query.interface === 'string') return query.interface;
  throw new TypeError('Give "interface" at most once.');
}
