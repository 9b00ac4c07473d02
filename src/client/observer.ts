import type { Descriptor } from '../wire/descriptor/descriptor.js';

/** What a call is named by. Nothing has checked that a contract has these names. */
export type CallName = Pick<Descriptor, 'interface' | 'method'> & { readonly subscriber?: string | undefined };

/** Is told what a bus does, and the workers that share it, as metrics need. It must not throw. */
export interface Observer {
  stored?(descriptor: Descriptor): void;
  published?(event: Descriptor): void;
  /** Both times are milliseconds. A foreign producer's message does not say how long it has waited. */
  attempted?(call: CallName, ran: number, waited: number | undefined): void;
  /**
   * `failed` is a request whose caller is told, `returned` a call that went back with no attempt spent, and `skipped` one
   * that the ledger had ended already, as by a cancellation.
   */
  settled?(
    call: CallName,
    label: 'succeeded' | 'retried' | 'parked' | 'failed' | 'returned' | 'skipped' | 'suspended',
  ): void;
  reconnected?(): void;
}
