import { destination, pino } from 'pino';
import type { Logger } from '../call/logger.js';
import { createProducer } from '../producer/connect.js';
import type { Producer } from '../producer/producer.js';
import { readSettings } from '../producer/settings.js';
import { configuring } from './failure.js';
import type { BusFlags } from './flags.js';

/** A producer as the flags describe it. It has not connected yet, and it logs to `output`. */
export async function producerFor(flags: BusFlags, output: 'stdout' | 'stderr'): Promise<Producer> {
  const { broker, store, namespace, maxBytes, sendTimeout, declare } = flags;
  const logger = await createLogger(flags.logLevel, process[output]);
  return configuring(() =>
    createProducer(readSettings({ broker, store, namespace, maxBytes, sendTimeout, declare, logger }, 'warn')),
  );
}

/** JSON lines, or readable ones on a terminal. Writes are synchronous, so that a crash loses none. */
async function createLogger(level: string, { fd, isTTY }: { fd: number; isTTY: boolean }): Promise<Logger> {
  const pretty = isTTY ? await import('pino-pretty') : undefined;
  const logger: Logger = pretty
    ? pino({ level, base: null }, pretty.build({ destination: fd, sync: true, singleLine: true }))
    : pino({ level }, destination({ fd, sync: true }));
  return logger;
}
