import { CallError } from '../../call/errors.js';
import { Batcher } from '../../storage/batcher.js';
import type { RunLimits } from '../../storage/database.js';
import type { Transport } from '../../transport/transport.js';
import type { Entry, OutgoingCall } from '../entry.js';
import { newFollowUp, type OutboxEntry } from '../outbox/entries.js';
import type { OutboxRelay } from '../outbox/relay.js';
import type { LedgerSession } from '../session.js';
import { admitAndFollowUp, hasOwnMessage, withdraw, type Admission } from './admission.js';

/** The send has used up its time by then, so its withdrawal gets one short try. */
const WITHDRAW_PATIENCE_MS = 1;

/** The outbox entry of one batch, which is done when the last of its calls has been published. */
interface SharedEntry {
  readonly entry: OutboxEntry;
  unpublished: number;
}

/**
 * Sends where the broker is not the ledger's database. A call's row is committed together with an outbox entry. The
 * producer then publishes the call itself, and deletes the entry. If it dies in between, a worker's relay finds the entry
 * and publishes the call.
 */
export class TwoStepSend {
  readonly #session: LedgerSession;
  readonly #outbox: OutboxRelay;
  readonly #transport: Pick<Transport, 'publish'>;
  readonly #admitting: Batcher<Entry, [Admission, SharedEntry | undefined]>;
  readonly #withdrawing: Batcher<string, boolean>;

  constructor(session: LedgerSession, outbox: OutboxRelay, transport: Pick<Transport, 'publish'>) {
    this.#session = session;
    this.#outbox = outbox;
    this.#transport = transport;
    this.#admitting = new Batcher({
      write: (calls, limits): Promise<[Admission, SharedEntry | undefined][]> => this.#admit(calls, limits),
      closing: session.closing,
    });
    this.#withdrawing = session.batcher(withdraw, 'durable');
  }

  async send(call: OutgoingCall, signal: AbortSignal | undefined): Promise<Admission> {
    const [admission, shared] = await this.#admitting.add(call, this.#session.options.sendTimeout, call.body.length);
    if (!hasOwnMessage(call, admission)) return admission;
    try {
      await this.#transport.publish(call, signal);
    } catch (error) {
      if (error instanceof CallError && error.code === 'outcome_unknown') throw error;
      // The caller may be told that the call will not run only once its row is gone, or a relay would still publish it.
      if (!(await this.#withdrawing.add(admission.id, WITHDRAW_PATIENCE_MS).catch(() => false))) {
        throw new CallError('outcome_unknown', `It is recorded, and may yet run. ${(error as Error).message}`);
      }
      this.#countDown(shared);
      throw error;
    }
    this.#countDown(shared);
    return admission;
  }

  async #admit(calls: Entry[], limits: RunLimits): Promise<[Admission, SharedEntry | undefined][]> {
    const [outbox, { now }] = [this.#outbox, this.#session.options];
    const { admissions, own, keyed } = await this.#session.run(
      function* (context) {
        const followUp = newFollowUp();
        return {
          admissions: yield* admitAndFollowUp(context, calls, now(), followUp, 0),
          own: yield* outbox.add({ ids: followUp.ids, keys: [] }),
          keyed: yield* outbox.add({ ids: [], keys: followUp.keys }),
        };
      },
      'durable',
      limits,
    );
    if (keyed) outbox.dispatch(keyed);
    const shared = own && { entry: own, unpublished: own.ids.length };
    return admissions.map((admission) => [admission, shared]);
  }

  #countDown(shared: SharedEntry | undefined): void {
    if (shared && --shared.unpublished === 0) this.#outbox.remove(shared.entry);
  }
}
