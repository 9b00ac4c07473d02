import { checkOptions } from '../call/options.js';
import type { Contract } from '../contract/contract.js';
import { Catalog } from '../wire/catalog.js';
import type { Service } from './service.js';

export interface AppOptions {
  /** What this app implements. */
  services?: readonly Service[];
  /** Contracts that are offered over HTTP and the command, and implemented elsewhere. */
  contracts?: readonly Contract[];
}

/** What a worker runs, and what the command loads from a file's default export. */
export interface App {
  readonly services: readonly Service[];
  /** Every contract that the app knows, its services' included. */
  readonly contracts: readonly Contract[];
}

/** Gathers services into an app. */
export function defineApp(options: AppOptions): App {
  checkOptions('defineApp', options, ['services', 'contracts']);
  const { services = [], contracts = [] } = options;
  const implemented = new Set<string>();
  for (const [index, service] of services.entries()) {
    const name = (service as Partial<Service> | undefined)?.contract?.name;
    if (name === undefined) throw new TypeError(`defineApp: services[${index}] must be made by implement().`);
    if (implemented.has(name)) throw new TypeError(`defineApp: ${name} is implemented twice. Keep one.`);
    implemented.add(name);
  }
  return { services, contracts: new Catalog([...services.map(({ contract }) => contract), ...contracts]).contracts };
}

export function isApp(value: unknown): value is App {
  const { services, contracts } = Object(value) as Partial<App>;
  return Array.isArray(services) && Array.isArray(contracts);
}
