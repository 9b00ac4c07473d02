import type { Command } from 'commander';
import { addSendFlags, ARGS_HELP, sendOptions, type SendFlags } from '../config/call-flags.js';
import { addBusFlags, examples } from '../config/flags.js';
import { withJsonFailure } from '../failure.js';
import { print, printable, printJson } from '../render/output.js';

export function addPublish(program: Command): void {
  const command = program
    .command('publish')
    .summary('store an event for every subscriber')
    .description('Store an event for every subscriber that has its method, and print its id.')
    .argument('<method>', 'the interface and a method with no result, such as shop.Orders.placed')
    .argument('[args]', ARGS_HELP)
    .addHelpText('after', examples(`callbus publish shop.Orders.placed '["o-1"]' --app worker/app.ts`))
    .action((name: string, args: string | undefined, flags: SendFlags) =>
      withJsonFailure(flags.json, () => publish(name, args, flags)),
    );
  addSendFlags(command);
  addBusFlags(command, 'warn');
}

async function publish(name: string, args: string | undefined, flags: SendFlags): Promise<void> {
  const { withCaller, typedDescriptor } = await import('../calls/caller.js');
  const [descriptor, options] = [typedDescriptor(name, args, flags.argTypes), sendOptions(flags)];
  const { id } = await withCaller(flags, async (caller) => caller.send(await caller.prepareEvent(descriptor, options)));
  if (flags.json) printJson({ id });
  else print(printable(id));
}
