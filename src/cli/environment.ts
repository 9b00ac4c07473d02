import { readFileSync } from 'node:fs';
import { parseEnv } from 'node:util';
import type { Command } from 'commander';
import { decodeText } from '../wire/text.js';
import { UsageError } from './failure.js';

/** The variables that the command reads, by the name of their flag. */
export const VARIABLES = {
  broker: 'CALLBUS_BROKER',
  store: 'CALLBUS_STORE',
  namespace: 'CALLBUS_NAMESPACE',
  tokens: 'CALLBUS_TOKENS',
  signingKeys: 'CALLBUS_SIGNING_KEYS',
  rateLimit: 'CALLBUS_RATE_LIMIT',
  host: 'HOST',
  port: 'PORT',
  logLevel: 'LOG_LEVEL',
} as const;

/** Adds a file's variables to the environment, which wins. A variable of the command that is empty counts as unset. */
export function loadEnvironment(file: string): void {
  for (const [name, value] of Object.entries(parseEnv(readIfPresent(file)) as Record<string, string>)) {
    process.env[name] ??= value;
  }
  for (const name of Object.values(VARIABLES)) {
    if (process.env[name]?.trim() === '') Reflect.deleteProperty(process.env, name);
  }
}

/** A flag sets its variable, so that an app that calls `connect()` itself reaches the same bus as the command. */
export function exportFlags(command: Command): void {
  for (const [flag, name] of Object.entries(VARIABLES)) {
    if (command.getOptionValueSource(flag) === 'cli') process.env[name] = String(command.getOptionValue(flag));
  }
}

function readIfPresent(file: string): string {
  try {
    return decodeText(readFileSync(file), 'It');
  } catch (error) {
    const { code, message } = error as NodeJS.ErrnoException;
    // Python's virtual environments are often folders of this name.
    if (code === 'ENOENT' || code === 'EISDIR') return '';
    throw new UsageError(`${file} cannot be read. ${message}`);
  }
}
