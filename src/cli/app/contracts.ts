import type { Producer } from '../../client/producer.js';

/** Gives the producer the contracts of `--app`. The loader is slow to import, so it is imported only for that flag. */
export async function learnAppContracts(producer: Producer, file: string | undefined): Promise<void> {
  if (file === undefined) return;
  const { loadApp } = await import('./load.js');
  for (const contract of (await loadApp(file)).contracts) producer.contracts.learn(contract);
}
