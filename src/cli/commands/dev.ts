import type { Command } from 'commander';
import { addBusFlags, addProcessFlags, examples, type ProcessFlags } from '../config/flags.js';
import { ChildFailed } from '../failure.js';

export function addDev(program: Command): void {
  const command = program
    .command('dev')
    .summary('run a worker and the HTTP endpoint in one process')
    .description(
      'Run a worker and the HTTP endpoint in one process, log every call, print a curl line to try, and on a change regenerate contracts and reload.',
    )
    .option('--no-watch', 'neither regenerate nor reload')
    .addHelpText('after', examples('callbus dev worker/app.ts', 'callbus dev worker/app.ts --broker amqp://localhost'))
    .action(async (file: string, flags: ProcessFlags & { watch: boolean }) => {
      if (flags.watch) {
        const code = await (await import('../app/reloader.js')).runAndReload(file);
        if (code !== 0) throw new ChildFailed(code);
        return;
      }
      // The parent that reloads this process may be killed outright, which must not leave this one running.
      if (process.connected) process.once('disconnect', () => process.exit(1));
      const [{ runApp }, { welcome }] = await Promise.all([import('../app/run.js'), import('../render/welcome.js')]);
      await runApp(file, flags, { worker: true, api: true, onReady: welcome });
    });
  addProcessFlags(command, { worker: true, api: true });
  addBusFlags(command, 'debug');
}
