import type { Command } from 'commander';
import { examples } from '../config/flags.js';

export function addInit(program: Command): void {
  program
    .command('init')
    .summary('make a small project to start from')
    .description('Write an interface, its service, a producer and a test. No file is ever overwritten.')
    .argument('[folder]', 'where to put them', '.')
    .addHelpText('after', examples('callbus init', 'callbus init my-service'))
    .action(async (folder: string) => {
      (await import('../init.js')).init(folder, program.version() ?? '');
    });
}
