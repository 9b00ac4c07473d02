import type { Command } from 'commander';
import { addBusFlags, examples } from '../config/flags.js';
import type { TrackingFlags } from '../tracking.js';

export function addCancel(program: Command): void {
  const command = program
    .command('cancel')
    .summary('cancel a call that waits or runs')
    .description('Cancel a call, so that it commits nothing. Exit with 1 if it is too late. It needs the ledger.')
    .argument('<id>', "the call's id")
    .option('--json', 'print the outcome as one line of JSON')
    .addHelpText('after', examples('callbus cancel order-1-charge'))
    .action(async (id: string, flags: TrackingFlags) => (await import('../tracking.js')).cancel(id, flags));
  addBusFlags(command, 'warn');
}
