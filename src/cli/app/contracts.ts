import type { Producer } from '../../client/producer.js';

/** Gives the producer the contracts of `--app`. The loader is slow to import, so without the flag it is not. */
export async function learnApp(producer: Producer, file: string | undefined): Promise<void> {
  if (file === undefined) return;
  const { loadApp } = await import('./load.js');
  for (const contract of (await loadApp(file)).contracts) producer.contracts.learn(contract);
}
