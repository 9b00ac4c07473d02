import type { Command } from 'commander';
import { addBusFlags, examples } from '../config/flags.js';
import type { SubscriptionFlags } from '../subscriptions.js';

export function addSubscriptions(program: Command): void {
  const subscriptions = program
    .command('subscriptions')
    .summary('list or remove the subscriptions to events')
    .description('List who subscribes to what, or end a subscription.')
    .addHelpText('after', examples('callbus subscriptions', 'callbus subscriptions remove mailer'));
  subscriptions
    .command('list', { isDefault: true })
    .description('list the subscriptions, each with its backlog and its workers')
    .action(async (flags: SubscriptionFlags) => (await import('../subscriptions.js')).list(flags));
  subscriptions
    .command('remove')
    .description("end a subscriber's subscriptions, and drop the events that wait for it")
    .argument('<name>', "the subscriber's name")
    .option('--interface <name>', 'end only its subscription to this interface')
    .action(async (name: string, flags: SubscriptionFlags) =>
      (await import('../subscriptions.js')).remove(name, flags),
    );
  for (const command of subscriptions.commands) addBusFlags(command.option('--json', 'print one line of JSON'), 'warn');
}
