import { namesOfContract, type Contract } from '../../contract/contract.js';
import type { PausedService } from '../../ledger/control/pauses.js';
import type { WorkerReport } from '../../ledger/workers.js';
import type * as bodies from '../describe/bodies.js';

export type Named = Pick<Contract, 'name' | 'aliases'>;

/** The services that these contracts offer or these workers serve, each once, by name. */
export function knownServices(contracts: readonly Named[], reports: Iterable<WorkerReport>): Named[] {
  const served = [...reports].flatMap(({ services }) => services);
  const all = [...served.filter(({ name }) => !findService(contracts, name)), ...contracts];
  return [...new Map(all.map((one) => [one.name, one])).values()].sort((a, b) => a.name.localeCompare(b.name));
}

/** The first service that has this name, or used to. */
export function findService(services: readonly Named[], name: string): Named | undefined {
  return services.find((service) => namesOfContract(service).includes(name));
}

/** A pause under a former name stops the service too. */
export function pauseOf(service: Named, paused: readonly PausedService[]): PausedService | undefined {
  return paused.find(({ name }) => namesOfContract(service).includes(name));
}

export function pausedJson({ name, since }: PausedService): bodies.PausedService {
  return { name, since: since.toISOString() };
}
