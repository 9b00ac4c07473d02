import { Option, type Command } from 'commander';
import { ARGS_HELP, argTypesOption, headerOption, METHOD_HELP } from '../config/call-flags.js';
import { addBusFlags, examples, parseWholeNumber } from '../config/flags.js';
import type * as Actions from '../schedules.js';

export function addSchedules(program: Command): void {
  const schedules = program
    .command('schedules')
    .summary('list, set, remove, pause, resume or trigger schedules')
    .description('Work on the calls that are sent at set times. It needs the ledger.')
    .addHelpText(
      'after',
      examples(
        'callbus schedules list',
        `callbus schedules set digest:u-7 '0 8 * * *' shop.Mailer.send '["u-7@example.com","Digest"]' --overlap skip`,
        'callbus schedules trigger digest:u-7',
      ),
    );
  const named = (verb: string, description: string): Command =>
    schedules.command(verb).description(description).argument('<name>', "the schedule's name");
  const overlap = new Option('--overlap <overlap>', 'skip sends nothing while the last call has not ended');

  schedules
    .command('list')
    .description('list schedules, by name')
    .option('--limit <count>', 'how many to list', parseWholeNumber, 100)
    .option('--after <name>', 'start after this schedule');
  named('set', 'create a schedule, or change the one with this name')
    .argument('<cron>', "the expression, in quotes, such as '0 8 * * *'")
    .argument('<method>', METHOD_HELP)
    .argument('[args]', ARGS_HELP)
    .option('--time-zone <zone>', 'such as Europe/Berlin; by default UTC')
    .addOption(overlap.choices(['allow', 'skip']))
    .addOption(headerOption())
    .addOption(argTypesOption())
    .option('--app <file>', "validate against this app's contracts first");
  named('remove', 'remove a schedule that was set at run time');
  named('pause', "stop a schedule's ticks");
  named('resume', "start a schedule's ticks again, from now");
  named('trigger', "send a schedule's call now, and print its id");

  for (const command of schedules.commands) {
    command.option('--json', 'print one line of JSON').action(() => run(command));
    addBusFlags(command, 'warn');
  }
}

async function run(command: Command): Promise<void> {
  const actions = await import('../schedules.js');
  await actions[command.name() as keyof typeof Actions](command.opts<Actions.ScheduleFlags>(), ...command.args);
}
