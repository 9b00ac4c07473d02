import type { Interceptor } from '../../call/interceptor.js';
import { addressOf } from '../../contract/address.js';
import type { Contract } from '../../contract/contract.js';
import { checkOptions } from '../../util/options.js';
import { Catalog } from '../../wire/catalog.js';
import type { Schedule } from './schedule.js';
import type { Service } from './service.js';
import { markSubscribedOnly, subscribedOnlyIn } from './subscribed-only.js';

/** The options of `defineApp`. */
export interface AppOptions {
  /** What this app implements, and its subscribers. */
  services?: readonly Service[];
  /** Contracts that are offered over HTTP and the command, and implemented elsewhere. */
  contracts?: readonly Contract[];
  /** Run around each attempt, inside its channel and outside its factory. The first is the outermost. */
  interceptors?: readonly Interceptor[];
  /** Calls that are sent at set times, each made by `schedule`. They need the ledger. */
  schedules?: readonly Schedule[];
  /** Queues that already exist and may carry any of the interfaces. Retries go to callbus's own queues. */
  queues?: readonly string[];
}

/** What a worker runs, and what the command loads from a file's default export. */
export interface App {
  readonly services: readonly Service[];
  /** Every contract that the app knows, its services' included. */
  readonly contracts: readonly Contract[];
  readonly interceptors: readonly Interceptor[];
  readonly schedules: readonly Schedule[];
  readonly queues: readonly string[];
}

/**
 * Gathers services into an app.
 *
 * ```ts
 * export default defineApp({ services: [implement(Billing, new BillingService())] });
 * ```
 */
export function defineApp(options: AppOptions): App {
  checkOptions('defineApp', options, ['services', 'contracts', 'interceptors', 'schedules', 'queues']);
  const { services = [], contracts = [], interceptors = [], schedules = [], queues = [] } = options;
  if (!Array.isArray(queues) || queues.some((name) => typeof name !== 'string' || name === '')) {
    throw new TypeError('defineApp: "queues" must be a list of the names of queues.');
  }
  const implemented = new Set<string>();
  for (const [index, service] of services.entries()) {
    const name = (service as Partial<Service> | undefined)?.contract?.name;
    if (name === undefined)
      throw new TypeError(`defineApp: services[${index}] must be made by implement() or subscribe().`);
    const address = addressOf(name, service.subscriber);
    if (implemented.has(address)) {
      const twice =
        service.subscriber === undefined
          ? `${name} is implemented twice`
          : `two subscribers to ${name} are named "${service.subscriber}", and would share its events`;
      throw new TypeError(`defineApp: ${twice}. Keep one.`);
    }
    implemented.add(address);
  }
  checkSchedules(schedules);
  const catalog = new Catalog([...services.map(({ contract }) => contract), ...contracts]);
  const offered = contracts.filter(({ name }) => !subscribedOnlyIn(contracts).includes(name));
  const subscribedOnly = catalog.contracts
    .map(({ name }) => name)
    .filter((name) => !implemented.has(name) && !offered.some((one) => one.name === name));
  markSubscribedOnly(catalog.contracts, subscribedOnly);
  return { services, contracts: catalog.contracts, interceptors, schedules, queues };
}

function checkSchedules(schedules: readonly Schedule[]): void {
  if (!Array.isArray(schedules)) throw new TypeError('defineApp: "schedules" must be a list.');
  const names = new Set<string>();
  for (const [index, one] of schedules.entries()) {
    const { name, descriptor } = Object(one) as Partial<Schedule>;
    if (!name || !descriptor) throw new TypeError(`defineApp: schedules[${index}] must be made by schedule().`);
    if (names.has(name)) throw new TypeError(`defineApp: two schedules are named "${name}". Give each its own name.`);
    names.add(name);
  }
}

export function isApp(value: unknown): value is App {
  const { services, contracts } = Object(value) as Partial<App>;
  return Array.isArray(services) && Array.isArray(contracts);
}
