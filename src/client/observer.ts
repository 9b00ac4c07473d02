import type { Descriptor } from '../wire/descriptor/descriptor.js';

/** What a call is named by. Nothing has checked that these are a contract's. */
export type Named = Pick<Descriptor, 'interface' | 'method'>;

/**
 * What a worker did with a call that it held. `failed` is a request whose caller is told, and `returned` a call that
 * went back with no attempt spent. `skipped` is one that the ledger had settled already, as by a cancellation.
 */
export type Disposal = 'succeeded' | 'retried' | 'parked' | 'failed' | 'returned' | 'skipped';

/** Hears what a bus does, and the workers that share it. It must not throw. */
export interface Watcher {
  stored?(descriptor: Descriptor): void;
  /** Both times are milliseconds. A foreign producer's message does not say how long it has waited. */
  attempted?(call: Named, ran: number, waited: number | undefined): void;
  disposed?(call: Named, disposal: Disposal): void;
  reconnected?(): void;
}
