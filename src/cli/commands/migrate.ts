import type { Command } from 'commander';
import { addBusFlags, examples } from '../config/flags.js';
import type { MigrateFlags } from '../migrate.js';

export function addMigrate(program: Command): void {
  const command = program
    .command('migrate')
    .summary('create or upgrade the tables in PostgreSQL')
    .description(
      'Create or upgrade the tables in PostgreSQL, for processes that run with --no-migrate. It is safe to repeat, ' +
        'and to run beside running processes.',
    )
    .option('--print', 'change nothing, and print the SQL that would be run')
    .addHelpText('after', examples('callbus migrate --schema callbus', 'callbus migrate --print > callbus.sql'))
    .action(async (flags: MigrateFlags) => (await import('../migrate.js')).migrateTables(flags));
  addBusFlags(command, 'warn');
}
