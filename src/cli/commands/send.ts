import type { Command } from 'commander';
import type { SendOptions } from '../../client/send/envelope.js';
import { plural } from '../../util/text.js';
import { stopSignal } from '../app/signals.js';
import { addSendFlags, ARGS_HELP, METHOD_HELP, sendOptions, type SendFlags } from '../config/call-flags.js';
import { addBusFlags, examples, parseWholeNumber } from '../config/flags.js';
import { UsageError, withJsonFailure } from '../failure.js';
import { print, printable, printJson } from '../render/output.js';

interface Flags extends SendFlags {
  file?: string;
  skip?: number;
}

export function addSend(program: Command): void {
  const command = program
    .command('send')
    .summary('store a call, or a file of calls, to run later')
    .description(
      'Store a call for a worker to run, and print its id. Of a file, all calls are checked before any is sent.',
    )
    .argument('[method]', METHOD_HELP)
    .argument('[args]', ARGS_HELP)
    .option('-f, --file <file>', 'descriptors as JSON or JSON Lines; - is standard input')
    .option('--skip <count>', "leave out the file's first calls, to go on after an interruption", parseWholeNumber)
    .addHelpText(
      'after',
      examples(
        `callbus send shop.Billing.charge '["o-1","1200"]' --delay 5m`,
        `callbus send shop.Billing.tag '["o-1","gift"]' --debounce-key o-1 --debounce 2s --max-wait 1m`,
        'callbus send --file calls.jsonl --app worker/app.ts',
        `echo '{"interface":"shop.Billing","method":"tag","args":["o-1","gift"]}' | callbus send --file -`,
      ),
    )
    .action((name: string | undefined, args: string | undefined, flags: Flags) =>
      withJsonFailure(flags.json, () => send(name, args, flags)),
    );
  addSendFlags(command);
  addBusFlags(command, 'warn');
}

function send(name: string | undefined, args: string | undefined, flags: Flags): Promise<void> {
  const options = sendOptions(flags);
  if (name !== undefined && flags.file !== undefined) throw new UsageError('Give a method or --file, not both.');
  if (name === '-') return sendMany(name, options, flags);
  if (name !== undefined) return sendOne(name, args, options, flags);
  if (flags.file !== undefined) return sendMany(flags.file, options, flags);
  throw new UsageError('Give a method, such as shop.Billing.charge, or --file.');
}

async function sendOne(name: string, args: string | undefined, options: SendOptions, flags: Flags): Promise<void> {
  if (flags.skip !== undefined) throw new UsageError('--skip is for a file of calls. Give --file.');
  const { withCaller, typedDescriptor } = await import('../calls/caller.js');
  const descriptor = typedDescriptor(name, args, flags.argTypes);
  await withCaller(flags, async (caller) => {
    const prepared = await caller.prepareOne(descriptor, 'send', options);
    const stored = await caller.send(prepared);
    if (flags.json) printJson({ id: stored.id, status: await caller.statusOf(prepared, stored) });
    else print(printable(stored.id));
  });
}

async function sendMany(path: string, options: SendOptions, flags: Flags): Promise<void> {
  if ((flags.id ?? flags.idempotencyKey ?? flags.debounceKey ?? flags.argTypes) !== undefined) {
    throw new UsageError(
      '--id, --idempotency-key, --debounce-key and --arg-types are for one call. Put them in each descriptor.',
    );
  }
  const [{ withCaller }, { sendFile }] = await Promise.all([
    import('../calls/caller.js'),
    import('../calls/send-file.js'),
  ]);
  const order = { path, skip: flags.skip ?? 0, options, stopSignal };
  const sent = await withCaller(flags, (caller) => sendFile(caller, order));
  if (flags.json) printJson({ sent });
  else print(`Sent ${plural(sent, 'call')}.`);
}
