import type { Command } from 'commander';
import { ARGS_HELP, argTypesOption } from '../config/call-flags.js';
import { addBusFlags, examples } from '../config/flags.js';
import type { TellFlags } from '../tell.js';

export function addTell(program: Command): void {
  const command = program
    .command('tell')
    .summary('give a workflow a message that it waits for')
    .description('Give a workflow a message. One that comes early is kept. It needs the ledger.')
    .argument('<id>', "the workflow's id")
    .argument('<method>', 'the interface and the method of its wait, such as shop.Review.decide')
    .argument('[args]', ARGS_HELP)
    .requiredOption('--app <file>', 'the app whose contracts validate the message; a wrong one would fail the workflow')
    .addOption(argTypesOption())
    .option('--json', 'print the outcome as one line of JSON')
    .addHelpText('after', examples(`callbus tell order-1 shop.Review.decide '[true]' --app worker/app.ts`))
    .action(async (id: string, name: string, args: string | undefined, flags: TellFlags) =>
      (await import('../tell.js')).tell(id, name, args, flags),
    );
  addBusFlags(command, 'warn');
}
