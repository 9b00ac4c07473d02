import { Option, type Command } from 'commander';
import { addBusFlags, examples, parseDuration, parseInstant, parseWholeNumber } from '../config/flags.js';
import type { LedgerFlags } from '../config/ledger.js';

const SERVICE_HELP = 'an interface, a subscriber or both: shop.Billing, mailer, or shop.Orders@mailer';

/** `pause`, `resume`, `paused`, `reschedule` and `groups`. */
export function addControl(program: Command): void {
  const at = new Option('--at <instant>', 'start at this instant, such as 2027-03-04T09:30:00Z');
  const commands = [
    program
      .command('reschedule')
      .summary('move a delayed call or a retry')
      .description('Move a delayed call or a retry. Exit with 1 if it is neither. It needs the ledger.')
      .argument('<id>', "the call's id")
      .option('--delay <duration>', 'start this long from now; 0 for at once', parseDuration)
      .addOption(at.argParser(parseInstant).conflicts('delay'))
      .addHelpText('after', examples('callbus reschedule order-1-charge --delay 0'))
      .action(async (id: string, flags: LedgerFlags) => (await import('../tracking.js')).reschedule(id, flags)),
    program
      .command('pause')
      .summary("stop every worker from starting a service's calls")
      .description('Pause a service. Running calls finish, and sends are accepted. It needs the ledger.')
      .argument('<service>', SERVICE_HELP)
      .addHelpText('after', examples('callbus pause shop.Billing'))
      .action(async (name: string, flags: LedgerFlags) => (await import('../services.js')).pause(name, flags)),
    program
      .command('resume')
      .summary("let a paused service's calls start again")
      .description('Resume a service. It needs the ledger.')
      .argument('<service>', SERVICE_HELP)
      .addHelpText('after', examples('callbus resume shop.Billing'))
      .action(async (name: string, flags: LedgerFlags) => (await import('../services.js')).resume(name, flags)),
    program
      .command('paused')
      .summary('list the services that are paused')
      .description('List the services that are paused, and since when. It needs the ledger.')
      .addHelpText('after', examples('callbus paused --json'))
      .action(async (flags: LedgerFlags) => (await import('../services.js')).paused(flags)),
    program
      .command('groups')
      .summary('list the groups with the largest backlog')
      .description('List the groups with the most waiting calls, largest first. It needs the ledger.')
      .option('--limit <count>', 'how many to list, up to 1000', parseWholeNumber, 100)
      .addHelpText('after', examples('callbus groups --limit 10'))
      .action(async (flags: LedgerFlags) => (await import('../services.js')).groups(flags)),
  ];
  for (const command of commands) addBusFlags(command.option('--json', 'print one line of JSON'), 'warn');
}
