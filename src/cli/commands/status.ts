import { Option, type Command } from 'commander';
import { addBusFlags, examples, parseDuration } from '../config/flags.js';
import type { TrackingFlags } from '../tracking.js';

export function addStatus(program: Command): void {
  const timeout = new Option('--timeout <duration>', 'wait at most this long');
  const command = program
    .command('status')
    .summary('show what became of a call')
    .description(
      "Show a call's status, arguments, attempts, steps, progress, log, and its result or error. It needs the ledger.",
    )
    .argument('<id>', "the call's id")
    .option('--wait', 'wait for the call to end, and exit with 1 unless it succeeded')
    .addOption(timeout.argParser(parseDuration).implies({ wait: true }))
    .option('--app <file>', "show the arguments by this app's contracts")
    .option('--json', 'print the status as one line of JSON')
    .addHelpText('after', examples(`callbus status "$(callbus send shop.Billing.charge '["o-1","1200"]')" --wait`))
    .action(async (id: string, flags: TrackingFlags) => (await import('../tracking.js')).status(id, flags));
  addBusFlags(command, 'warn');
}
