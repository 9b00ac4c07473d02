import type { Command } from 'commander';
import type * as Actions from '../parked.js';
import { addBusFlags, examples, parseDuration, parseInstant, parseWholeNumber } from '../config/flags.js';
import { withJsonFailure } from '../failure.js';

export function addDead(program: Command): void {
  const dead = program
    .command('dead')
    .summary('list, show, replay or discard parked calls')
    .description('Work on the calls that have failed for good.')
    .addHelpText(
      'after',
      examples(
        'callbus dead list --code target_failed --since 2h',
        `callbus dead replay ID --args '["o-1","900"]'`,
        'callbus dead replay --method shop.Billing.charge',
        'callbus dead discard --all',
      ),
    );

  const list = dead
    .command('list')
    .description('list parked calls, oldest first')
    .option('--limit <count>', 'how many to list', parseWholeNumber, 100)
    .option('--after <id>', 'start after this call');
  const show = dead.command('show').description("print one call's arguments, error and descriptor").argument('<id>');
  const replay = dead
    .command('replay')
    .description('queue one call again, or all that match a filter')
    .argument('[id]')
    .option('--args <json>', 'corrected arguments for one call, by position or by name; "[sensitive]" keeps one')
    .option('--afresh', "forget one workflow's recorded steps, so that all of them run again")
    .option('--app <file>', "validate --args by this app's contracts; by default a running worker does");
  const discard = dead.command('discard').description('delete one call, or all that match a filter').argument('[id]');

  for (const command of [list, show]) command.option('--app <file>', "name the arguments by this app's contracts");
  for (const command of [replay, discard]) command.option('--all', 'every parked call, when there is no filter');
  for (const command of [list, show, replay, discard]) {
    command.option('--json', 'print one line of JSON').action(() => run(command));
    if (command !== show) addFilterFlags(command);
    addBusFlags(command, 'warn');
  }
}

async function run(command: Command): Promise<void> {
  const actions = await import('../parked.js');
  const flags = command.opts<Actions.ParkedFlags>();
  await withJsonFailure(flags.json, () => actions[command.name() as keyof typeof Actions](flags, command.args[0]));
}

function addFilterFlags(command: Command): void {
  command
    .optionsGroup('Filter:')
    .option('--interface <name>', 'such as shop.Billing')
    .option('--subscriber <name>', "only this subscriber's events; '' for calls that are no events")
    .option('--method <name>', 'such as charge, or shop.Billing.charge')
    .option('--code <code>', 'such as target_failed')
    .option('--error-name <name>', 'the fault or error that the service threw')
    .option('--since <when>', 'parked at or after this instant, or this long ago', parsePast)
    .option('--before <when>', 'parked before this instant, or this long ago', parsePast);
}

/** A bare number is not taken for milliseconds: `--before 2026` would match nearly everything. */
function parsePast(text: string): Date {
  return /^[\d.]+ ?[a-z]+$/.test(text) ? new Date(Date.now() - parseDuration(text)) : parseInstant(text);
}
