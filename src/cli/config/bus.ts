import { createProducer } from '../../client/connect.js';
import type { Producer } from '../../client/producer.js';
import { readSettings } from '../../client/settings.js';
import { configuring } from '../failure.js';
import type { BusFlags } from './flags.js';
import { createLogger } from './logger.js';

/** Runs `work` with a producer that has not connected yet, and closes it afterwards. */
export async function withProducer<T>(flags: BusFlags, work: (producer: Producer) => Promise<T>): Promise<T> {
  const producer = await producerFor(flags, 'stderr');
  try {
    return await work(producer);
  } finally {
    await producer.close();
  }
}

/** A producer as the flags describe it. It has not connected yet, and it logs to `output`. */
export async function producerFor(flags: BusFlags, output: 'stdout' | 'stderr'): Promise<Producer> {
  const { broker, store, namespace, signingKeys, maxBytes, sendTimeout, declare } = flags;
  const logger = await createLogger(flags.logLevel, process[output]);
  return configuring(() =>
    createProducer(
      readSettings({ broker, store, namespace, signingKeys, maxBytes, sendTimeout, declare, logger }, 'warn'),
    ),
  );
}
