import type { Command } from 'commander';
import { addCallFlags, ARGS_HELP, callOptions, METHOD_HELP, type CallFlags } from '../config/call-flags.js';
import { addBusFlags, examples, parseDuration } from '../config/flags.js';
import { withJsonFailure } from '../failure.js';
import { printJson } from '../render/output.js';

interface Flags extends CallFlags {
  timeout?: number;
}

export function addCall(program: Command): void {
  const command = program
    .command('call')
    .summary('make a call and print its result')
    .description('Make one call, wait for the reply, and print its result as JSON.')
    .argument('<method>', METHOD_HELP)
    .argument('[args]', ARGS_HELP)
    .option('--timeout <duration>', 'how long to wait for the reply; by default 30s', parseDuration)
    .addHelpText(
      'after',
      examples(
        `callbus call shop.Billing.charge '["o-1","1200"]'`,
        `callbus call shop.Billing.charge '{"orderId":"o-1","cents":1200}' --timeout 5s --json`,
      ),
    )
    .action((name: string, args: string | undefined, flags: Flags) =>
      withJsonFailure(flags.json, () => call(name, args, flags)),
    );
  addCallFlags(command);
  addBusFlags(command, 'warn');
}

async function call(name: string, args: string | undefined, flags: Flags): Promise<void> {
  const { withCaller, typedDescriptor } = await import('../calls/caller.js');
  const descriptor = typedDescriptor(name, args, flags.argTypes);
  const options = { ...callOptions(flags), timeout: flags.timeout };
  await withCaller(flags, async (caller) => {
    const prepared = await caller.prepareOne(descriptor, 'request', options);
    const { id, result } = await caller.request(prepared);
    if (flags.json) printJson({ id, status: 'succeeded', result });
    else if (result !== undefined) printJson(result, 2);
  });
}
