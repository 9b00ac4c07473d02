import type { Command } from 'commander';
import { addBusFlags, addProcessFlags, examples, type ProcessFlags } from '../config/flags.js';

export function addWorker(program: Command): void {
  const command = program
    .command('worker')
    .summary("run an app's services")
    .description("Run an app's services until SIGTERM or SIGINT. Start as many workers as you need.")
    .addHelpText(
      'after',
      examples('callbus worker worker/app.ts', 'callbus worker worker/app.ts --port 9090 --grace 2m'),
    )
    .action(async (file: string, flags: ProcessFlags) => {
      const { runApp } = await import('../app/run.js');
      await runApp(file, flags, { worker: true, api: false });
    });
  addProcessFlags(command, { worker: true, api: false });
  addBusFlags(command, 'info');
}
