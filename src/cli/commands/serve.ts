import type { Command } from 'commander';
import { addBusFlags, addProcessFlags, examples, type ProcessFlags } from '../config/flags.js';

export function addServe(program: Command): void {
  const command = program
    .command('serve')
    .summary("take calls to an app's contracts over HTTP")
    .description("Take calls to an app's contracts over HTTP and queue them. Workers run elsewhere.")
    .addHelpText(
      'after',
      examples('callbus serve worker/app.ts', 'CALLBUS_TOKENS="ops:$SECRET:admin" callbus serve app.ts --host 0.0.0.0'),
    )
    .action(async (file: string, flags: ProcessFlags) => {
      const { runApp } = await import('../app/run.js');
      await runApp(file, flags, { worker: false, api: true });
    });
  addProcessFlags(command, { worker: false, api: true });
  addBusFlags(command, 'info');
}
