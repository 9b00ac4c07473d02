import { CallError } from '../../call/errors.js';
import { Batcher } from '../../storage/batcher.js';
import { drive, type QueryProgram, type RunLimits } from '../../storage/database.js';
import { checkInTransaction, executorOf } from '../../storage/postgres/user-queries.js';
import type { Transaction } from '../../storage/postgres/user-transaction.js';
import { InFlightMap } from '../../util/in-flight-map.js';
import { CONFLICT_REASON } from '../disposition.js';
import type { Entry } from '../entry.js';
import { addOutboxEntry, newFollowUp, type OutboxEntry } from '../outbox/entries.js';
import type { OutboxRelay } from '../outbox/relay.js';
import type { LedgerSession } from '../session.js';
import { checkUserDatabase } from '../sql/user-database.js';
import { admitAndFollowUp, withdraw, type Admission } from './admission.js';

/** The send has used up its time by then, so its withdrawal gets one short try. */
const WITHDRAW_PATIENCE_MS = 1;

/** How a call was stored. */
export interface Stored {
  /** Its own, or that of the earlier call which it repeats. */
  readonly id: string;
  readonly repeated: boolean;
  /** Its own message is in the queue, so a reply address on that message will be answered. */
  readonly published: boolean;
}

/** The outbox entry of one batch, which is done when the last of its calls has been published. */
interface SharedEntry {
  readonly entry: OutboxEntry;
  unpublished: number;
}

/**
 * Records new calls. A call's row is committed together with an outbox entry. The producer then publishes the call
 * itself, and deletes the entry. If it dies in between, a worker's relay finds the entry and publishes the call.
 */
export class Recorder {
  readonly #session: LedgerSession;
  readonly #outbox: OutboxRelay;
  readonly #sends = new InFlightMap<Promise<unknown>>();
  readonly #admitting: Batcher<Entry, [Admission, SharedEntry | undefined]>;
  readonly #withdrawing: Batcher<string, boolean>;

  constructor(session: LedgerSession, outbox: OutboxRelay) {
    this.#session = session;
    this.#outbox = outbox;
    this.#admitting = new Batcher({
      write: (calls, limits): Promise<[Admission, SharedEntry | undefined][]> => this.#admit(calls, limits),
      closing: session.closing,
    });
    this.#withdrawing = session.batcher(withdraw, 'durable');
  }

  get busy(): boolean {
    return this.#sends.size > 0;
  }

  async idle(): Promise<void> {
    await Promise.allSettled(this.#sends);
  }

  /** `publish` is called unless the call repeats an earlier one or has to wait for its key. */
  async record(call: Entry, publish: () => Promise<void>): Promise<Stored> {
    const sending = this.#send(call, publish);
    this.#sends.add(sending);
    try {
      return await sending;
    } finally {
      this.#sends.delete(sending);
    }
  }

  /** Records a call in the user's transaction. Its outbox entry is due at once, and is seen only if that commits. */
  async recordInside(transaction: Transaction, call: Entry): Promise<Stored> {
    const { context, options } = this.#session;
    await checkUserDatabase(transaction, this.#session);
    await checkInTransaction(transaction);
    function* program(): QueryProgram<Admission> {
      const followUp = newFollowUp();
      const [admission] = yield* admitAndFollowUp(context, [call], options.now(), followUp, 1);
      yield* addOutboxEntry(context, followUp, 0);
      return admission as Admission;
    }
    const { kind, id } = await drive(program(), executorOf(transaction));
    if (kind === 'conflict') throw new CallError('conflict', CONFLICT_REASON);
    return { id, repeated: kind === 'same', published: false };
  }

  async #send(call: Entry, publish: () => Promise<void>): Promise<Stored> {
    const [{ kind, id }, shared] = await this.#admitting.add(call, this.#session.options.sendTimeout, call.body.length);
    if (kind === 'conflict') throw new CallError('conflict', CONFLICT_REASON);
    if (kind === 'same' || call.descriptor?.key !== undefined)
      return { id, repeated: kind === 'same', published: false };
    try {
      await publish();
    } catch (error) {
      if (error instanceof CallError && error.code === 'outcome_unknown') throw error;
      // The caller may be told that the call will not run only once its row is gone, or a relay would still publish it.
      if (!(await this.#withdrawing.add(id, WITHDRAW_PATIENCE_MS).catch(() => false))) {
        throw new CallError('outcome_unknown', `It is recorded, and may yet run. ${(error as Error).message}`);
      }
      this.#countDown(shared);
      throw error;
    }
    this.#countDown(shared);
    return { id, repeated: false, published: true };
  }

  async #admit(calls: Entry[], limits: RunLimits): Promise<[Admission, SharedEntry | undefined][]> {
    const [outbox, { now }] = [this.#outbox, this.#session.options];
    // Where the queues share the ledger's file, the publish that follows syncs both. A call with a key and a repeated
    // call are accepted without a publish, so their batch is synced here.
    const needsSync = calls.some(
      ({ descriptor }) => descriptor?.key !== undefined || descriptor?.idempotencyKey !== undefined,
    );
    const { admissions, own, keyed } = await this.#session.run(
      function* (context) {
        const followUp = newFollowUp();
        return {
          admissions: yield* admitAndFollowUp(context, calls, now(), followUp, 0),
          own: yield* outbox.add({ ids: followUp.ids, keys: [] }),
          keyed: yield* outbox.add({ ids: [], keys: followUp.keys }),
        };
      },
      needsSync ? 'durable' : 'write',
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
