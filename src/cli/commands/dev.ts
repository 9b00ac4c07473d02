import type { Command } from 'commander';
import { addBusFlags, addProcessFlags, examples, type ProcessFlags } from '../flags.js';

/** `callbus dev` */
export function addDev(program: Command): void {
  const command = program
    .command('dev')
    .summary('run a worker and the HTTP endpoint in one process')
    .description('Run a worker and the HTTP endpoint in one process, log every call, and print a curl line to try.')
    .addHelpText('after', examples('callbus dev worker/app.ts', 'callbus dev worker/app.ts --broker amqp://localhost'))
    .action(async (file: string, flags: ProcessFlags) => {
      const [{ runApp }, { welcome }] = await Promise.all([import('../run-app.js'), import('../welcome.js')]);
      await runApp(file, flags, { worker: true, api: true, onReady: welcome });
    });
  addProcessFlags(command, { worker: true, api: true });
  addBusFlags(command, 'debug');
}
