import { openProducer } from '../client/connect.js';
import type { Subscriptions } from '../client/events/types.js';
import { noSubscription } from '../http/routes/subscriptions.js';
import { withProducer } from './config/bus.js';
import type { BusFlags } from './config/flags.js';
import { configuring, withJsonFailure } from './failure.js';
import { subscriptionsTable } from './render/control.js';
import { print, printable, printJson } from './render/output.js';
import { screenOf } from './render/terminal.js';

/** The flags of all of `callbus subscriptions`. */
export interface SubscriptionFlags extends BusFlags {
  interface?: string;
  json?: boolean;
}

export function list(flags: SubscriptionFlags): Promise<void> {
  return withSubscriptions(flags, async (subscriptions) => {
    const all = await subscriptions.list();
    if (flags.json) printJson(all);
    else print(all.length === 0 ? 'There are no subscriptions.' : subscriptionsTable(all, screenOf(process.stdout)));
  });
}

export function remove(name: string, flags: SubscriptionFlags): Promise<void> {
  const only = flags.interface;
  return withSubscriptions(flags, async (subscriptions) => {
    if (!(await subscriptions.remove(name, { interface: only }))) throw noSubscription(name, only);
    if (flags.json) printJson({ name, removed: true });
    else
      print(
        printable(`Removed ${name}${only === undefined ? '' : ` from ${only}`}, with the events that waited for it.`),
      );
  });
}

function withSubscriptions(
  flags: SubscriptionFlags,
  work: (subscriptions: Subscriptions) => Promise<void>,
): Promise<void> {
  return withJsonFailure(flags.json, () =>
    withProducer(flags, async (producer) => {
      await openProducer(producer, { patient: false });
      await configuring(() => work(producer.subscriptions));
    }),
  );
}
