import { CallError } from '../../call/errors.js';
import { Roster } from '../../util/in-flight-map.js';
import { admitForDispatch, withdraw, type Admission } from './admission.js';
import { Batcher } from '../../storage/batcher.js';
import { recordInside } from './in-user-transaction.js';
import type { RunLimits } from '../../storage/database.js';
import type { Entry } from '../entry.js';
import { noteErrand, type Errand, type Work } from '../outbox/entries.js';
import type { Ledger } from '../ledger.js';
import { CONFLICT } from './orphans.js';
import type { Transaction } from '../../storage/postgres/user-transaction.js';

/** The send has used up its time by then, so its withdrawal gets one short try. */
const WITHDRAW_PATIENCE_MS = 1;

/** How a call got into the ledger. */
export interface Recorded {
  /** Its own, or that of the earlier call which it repeats. */
  readonly id: string;
  readonly repeated: boolean;
  /** Its own message is in the queue, so a reply address on that message will be answered. */
  readonly published: boolean;
}

/** One batch's errand, which is done when its last call is published. */
interface Share {
  readonly errand: Errand;
  left: number;
}

/**
 * A producer's way through the ledger: record the call, publish it, and strike off the errand. If the producer dies in
 * between, the errand brings the call to the broker.
 */
export class Recorder {
  private readonly sends = new Roster<Promise<unknown>>();
  private readonly admitting: Batcher<Entry, [Admission, Share | undefined]>;
  private readonly withdrawing: Batcher<string, boolean>;

  constructor(private readonly ledger: Ledger) {
    this.admitting = new Batcher((entries, limits) => this.admit(entries, limits), ledger.closing);
    this.withdrawing = new Batcher(
      (ids, limits) => ledger.run((site) => withdraw(site, ids), 'durable', limits),
      ledger.closing,
    );
  }

  get busy(): boolean {
    return this.sends.size > 0;
  }

  async idle(): Promise<void> {
    await Promise.allSettled(this.sends);
  }

  /** The call goes out if and only if the user's transaction commits. */
  async recordInside(transaction: Transaction, entry: Entry): Promise<Recorded> {
    const { kind, id } = await recordInside(transaction, this.ledger, entry);
    if (kind === 'conflict') throw new CallError('conflict', CONFLICT);
    return { id, repeated: kind === 'same', published: false };
  }

  /** `publish` is called unless the call repeats an earlier one or has to wait for its key. */
  async record(entry: Entry, publish: () => Promise<void>): Promise<Recorded> {
    const sending = this.send(entry, publish);
    this.sends.add(sending);
    try {
      return await sending;
    } finally {
      this.sends.delete(sending);
    }
  }

  private async send(entry: Entry, publish: () => Promise<void>): Promise<Recorded> {
    const [{ kind, id }, share] = await this.admitting.add(entry, this.ledger.options.sendTimeout, entry.body.length);
    if (kind === 'conflict') throw new CallError('conflict', CONFLICT);
    if (kind === 'same' || entry.descriptor?.key !== undefined)
      return { id, repeated: kind === 'same', published: false };
    try {
      await publish();
    } catch (error) {
      if (error instanceof CallError && error.code === 'outcome_unknown') throw error;
      if (!(await this.withdrawing.add(id, WITHDRAW_PATIENCE_MS).catch(() => false))) {
        throw new CallError('outcome_unknown', `It is recorded, and may yet run. ${(error as Error).message}`);
      }
      this.strikeOff(share);
      throw error;
    }
    this.strikeOff(share);
    return { id, repeated: false, published: true };
  }

  private async admit(entries: Entry[], limits: RunLimits): Promise<[Admission, Share | undefined][]> {
    const { ledger } = this;
    // The publish that follows syncs a file that the ledger shares. These calls have no publish of their own to wait for.
    const alone = entries.some(
      ({ descriptor }) => descriptor?.key !== undefined || descriptor?.idempotencyKey !== undefined,
    );
    const { answers, own, keyed } = await ledger.run(
      function* (site) {
        const work: Work = { ids: [], keys: [] };
        const admitted = yield* admitForDispatch(site, entries, ledger.options.now(), work, 0);
        return {
          answers: admitted,
          own: yield* noteErrand(site, { ids: work.ids, keys: [] }, ledger.errandTime),
          keyed: yield* noteErrand(site, { ids: [], keys: work.keys }, ledger.errandTime),
        };
      },
      alone ? 'durable' : 'write',
      limits,
    );
    if (keyed) void ledger.courier.dispatch(keyed);
    const share = own && { errand: own, left: own.ids.length };
    return answers.map((answer) => [answer, share]);
  }

  private strikeOff(share: Share | undefined): void {
    if (share && --share.left === 0) this.ledger.courier.forget(share.errand);
  }
}
