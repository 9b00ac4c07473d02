import { createRequire } from 'node:module';
import { Command } from 'commander';
import { didYouMean } from '../util/text.js';
import { addCall } from './commands/call.js';
import { addCancel } from './commands/cancel.js';
import { addCheck } from './commands/check.js';
import { addControl } from './commands/control.js';
import { addDead } from './commands/dead.js';
import { addDev } from './commands/dev.js';
import { addGenerate } from './commands/generate.js';
import { addInit } from './commands/init.js';
import { addMigrate } from './commands/migrate.js';
import { addPublish } from './commands/publish.js';
import { addSchedules } from './commands/schedules.js';
import { addSend } from './commands/send.js';
import { addServe } from './commands/serve.js';
import { addStatus } from './commands/status.js';
import { addSubscriptions } from './commands/subscriptions.js';
import { addTell } from './commands/tell.js';
import { addWorker } from './commands/worker.js';
import { exportFlags } from './config/environment.js';
import { examples } from './config/flags.js';
import { withoutValue } from './failure.js';

/** In the order of `--help`. Each only declares its command, and imports what does the work when it runs. */
const COMMANDS = [
  addInit,
  addDev,
  addWorker,
  addServe,
  addSend,
  addCall,
  addPublish,
  addStatus,
  addCancel,
  addTell,
  addControl,
  addSchedules,
  addSubscriptions,
  addDead,
  addMigrate,
  addGenerate,
  addCheck,
];

/** The `callbus` command. It throws instead of exiting. */
export function createProgram(): Command {
  const { version } = createRequire(import.meta.url)('../../package.json') as { version: string };
  const program = new Command('callbus')
    .description('Typed method calls over a message bus: PostgreSQL, RabbitMQ, or an embedded SQLite store.')
    .version(version)
    .exitOverride()
    .configureOutput({ outputError: (message, write) => write(withoutValue(message)) })
    .hook('preAction', (_program, command) => exportFlags(command))
    .addHelpText(
      'after',
      examples('callbus dev worker/app.ts', `callbus call shop.Billing.charge '["o-1","1200"]'`, 'callbus help send') +
        '\n\nVariables are also read from .env. Exit codes: 0 done, 1 failed, 2 wrong usage.',
    )
    .addHelpText('afterAll', ({ command }) => helpHint(command));
  for (const add of COMMANDS) add(program);
  return program;
}

/** Commander suggests a command for `callbus sned`, but answers `callbus help sned` with the list alone. */
function helpHint({ args: [first, topic], commands }: Command): string {
  const names = commands.map((command) => command.name());
  if (first !== 'help' || topic === undefined || names.includes(topic)) return '';
  return `\nThere is no such command.${didYouMean(topic, names)}`;
}
