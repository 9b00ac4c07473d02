#!/usr/bin/env node
import { loadEnvironment, mistypedVariables } from './config/environment.js';
import { reportFailure } from './failure.js';
import { createProgram } from './program.js';

async function main(): Promise<number> {
  try {
    loadEnvironment('.env');
    for (const warning of mistypedVariables(process.env)) process.stderr.write(warning);
    await createProgram().parseAsync();
    return 0;
  } catch (error) {
    return reportFailure(error);
  }
}

/** The app may hold a pool or a timer that would keep the process alive, so it is ended, once its output is out. */
function exit(code: number): void {
  process.stdout.write('', () => process.stderr.write('', () => process.exit(code)));
}

// EPIPE is ignored, so that a reader which closes the pipe early, such as `head`, does not abort running calls.
for (const stream of [process.stdout, process.stderr]) {
  stream.on('error', (error: NodeJS.ErrnoException) => {
    if (error.code !== 'EPIPE') throw error;
  });
}

void main().then(exit);
