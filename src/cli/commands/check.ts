import { Option, type Command } from 'commander';
import type { CheckFlags } from '../check.js';
import { addBusFlags, APP_HELP, examples } from '../config/flags.js';

export function addCheck(program: Command): void {
  const command = program
    .command('check')
    .summary('find what a deploy would break')
    .description(
      "Compare an app's contracts with a snapshot of those that are deployed. Exit with 1 if a change would break " +
        'old producers, queued calls or waiting callers.',
    )
    .argument('<app>', APP_HELP)
    .option('--snapshot <file>', 'the snapshot', 'callbus.snapshot.json')
    .addOption(new Option('--update', 'write the snapshot instead').conflicts('queued'))
    .option('--queued', 'also run the calls that wait through the contracts, without invoking them')
    .option('--json', 'print the report as one line of JSON')
    .addHelpText(
      'after',
      examples(
        'callbus check worker/app.ts --update',
        'callbus check worker/app.ts',
        'callbus check worker/app.ts --queued',
      ),
    )
    .action(async (app: string, flags: CheckFlags) => (await import('../check.js')).check(app, flags));
  addBusFlags(command, 'warn');
}
