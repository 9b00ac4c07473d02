import { setTimeout as sleep } from 'node:timers/promises';
import { messageOf } from '../../call/error-record.js';
import { CallError } from '../../call/errors.js';
import { newId } from '../../util/id.js';
import { Roster } from '../../util/in-flight-map.js';
import { changeInside, checkDatabase } from '../../ledger/calls/in-user-transaction.js';
import type { Change, Verdict } from '../../ledger/calls/command.js';
import type { Entry } from '../../ledger/entry.js';
import type { Ledger } from '../../ledger/ledger.js';
import { CONFLICT, parkedAsConflict } from '../../ledger/calls/orphans.js';
import type { PgClient } from '../../storage/postgres/user-transaction.js';
import type { Ending } from '../../ledger/calls/state-machine.js';
import { entryOf } from '../../client/producer.js';
import type { ActivityCounter } from './activity-counter.js';
import { afterBusy, afterInterruption, afterStale, refuse, type Fate } from '../policy/policy.js';
import type { HeldCall } from '../policy/held-call.js';
import type { Success } from '../policy/outcome.js';

const MAX_REFUSALS = 3;

/** The database refuses one change for a reason that waiting will not mend. */
class Unrecordable extends Error {}

/** A worker's side of the ledger: nothing starts, closes or is acknowledged until the ledger has agreed. */
export class Journal {
  readonly worker = newId();
  /** The calls that this worker has claimed and not yet ended, and since when by `performance.now()`. */
  private readonly claimed = new Roster<string, { readonly held: HeldCall; since: number | undefined }>();

  constructor(
    readonly ledger: Ledger,
    readonly activity: ActivityCounter,
  ) {}

  /** Claims a call for an attempt. If it may not start, this is its fate instead. */
  async begin(held: HeldCall, idempotent: boolean): Promise<Fate | undefined> {
    const { id, descriptor, delivery } = held;
    if (this.claimed.get(id)) return afterBusy(held, this.ledger.options.now());
    const hold = { held, since: undefined as number | undefined };
    this.claimed.set(id, hold);
    // A batch lies between any two attempts at a call. The calls of one batch share a token, and so one statement.
    const claim = { worker: this.worker, token: this.ledger.batches };
    const verdict = await this.persist({
      type: 'begin',
      id,
      entry: arrivalOf(held),
      recorded: descriptor.ledger === this.ledger.id,
      claim,
      attempt: delivery.trail.attempts + 1,
      nameless: descriptor.id === undefined && delivery.trail.id === undefined,
    }).catch((error: unknown) => this.giveUp(held, error));
    if ('kind' in verdict) return verdict;
    if (verdict.is !== 'done') {
      this.claimed.delete(id);
      return this.overruled(held, verdict);
    }
    held.claim = { worker: claim.worker, token: claim.token, seq: verdict.seq };
    hold.since = performance.now();
    return verdict.interrupted ? afterInterruption(held, idempotent) : undefined;
  }

  /** Settles the race with a cancellation. It throws unless the channel may close. */
  async beginClosing({ id, claim, name }: HeldCall): Promise<void> {
    const verdict = claim && (await this.ledger.change({ type: 'close', id, claim }, 'durable'));
    if (verdict?.is !== 'done') throw overtaken(name);
  }

  checkDatabase(client: PgClient): Promise<void> {
    return checkDatabase(client, this.ledger);
  }

  /** Records a success, with its child calls, in the service's own transaction, and commits that. */
  async commitWith(client: PgClient, held: HeldCall, success: Success): Promise<void> {
    const change: Change = { ...this.ending(held, success, success), fenced: true };
    const [verdict, errand] = await changeInside(client, this.ledger, change);
    if (verdict.is !== 'done') throw overtaken(held.name);
    await client.query('commit');
    held.committed = success;
    if (errand) void this.ledger.courier.dispatch(errand);
  }

  progress({ id, claim }: HeldCall, json: string): Promise<void> {
    const ignore = (): undefined => undefined;
    return claim
      ? this.ledger.change({ type: 'progress', id, claim, json }, 'write').then(ignore, ignore)
      : Promise.resolve();
  }

  /** Records a call's fate, and returns the fate that stands. While the database is away, it waits. */
  async end(held: HeldCall, fate: Fate): Promise<Fate> {
    const hold = this.claimed.get(held.id);
    const ms = hold?.held === held && hold.since !== undefined ? performance.now() - hold.since : undefined;
    try {
      if (held.committed) {
        if ('error' in fate) {
          const fields = { ...held.logFields(), error: fate.error };
          this.ledger.options.logger.error(fields, 'Closing failed after the commit. The call has succeeded.');
        }
        this.count(held, held.committed, ms);
        return { ...held.committed, recorded: true };
      }
      if (fate.kind === 'settled' || fate.recorded || fate.unrecordable || held.descriptor.mode === 'check')
        return fate;
      if (fate.kind === 'again' && !held.claim) return fate;
      const verdict = await this.persist(this.ending(held, endingOf(held, fate), fate));
      if (verdict.is === 'done') {
        this.count(held, fate, ms);
        fate.recorded = true;
        return fate;
      }
      const overruled = await this.overruled(held, verdict);
      return overruled.kind === 'settled' ? overruled : Object.assign(overruled, { recorded: true });
    } catch (error) {
      return await this.giveUp(held, error);
    } finally {
      if (this.claimed.get(held.id)?.held === held) this.claimed.delete(held.id);
    }
  }

  private count({ descriptor }: HeldCall, fate: Exclude<Fate, { kind: 'settled' }>, ms: number | undefined): void {
    if (fate.kind !== 'again') this.activity.count(descriptor.interface, fate.kind, ms);
    // Without an error it was only given back.
    else if (fate.error) this.activity.count(descriptor.interface, 'retried', ms);
  }

  private async overruled(held: HeldCall, verdict: Verdict): Promise<Fate> {
    if (verdict.is === 'ended') return { kind: 'settled', outcome: verdict.outcome };
    if (verdict.is === 'kept') return { kind: 'settled', outcome: undefined };
    if (verdict.is === 'stale') return afterStale(held, verdict.attempts, verdict.until);
    if (verdict.is !== 'conflict') return afterBusy(held, this.ledger.options.now());
    if (!held.isRequest) await this.persist(parkedAsConflict(arrivalOf(held)));
    return { ...refuse(held, 'conflict', CONFLICT), recorded: true };
  }

  private ending(held: HeldCall, ending: Ending, fate: Fate): Change & { type: 'end' } {
    const children = fate.kind === 'succeeded' ? fate.children.map(entryOf) : [];
    const recorded = held.descriptor.ledger === this.ledger.id;
    return { type: 'end', id: held.id, entry: arrivalOf(held), recorded, claim: held.claim, ending, children };
  }

  /**
   * Waits out an outage and a wrong set-up, which concern every call and which an operator can mend. It rejects once the
   * bus is closed, and with an `Unrecordable` if the database keeps refusing this one change.
   */
  private async persist(change: Change): Promise<Verdict> {
    for (let tries = 1; ; tries++) {
      try {
        return await this.ledger.change(change, 'write', Infinity);
      } catch (error) {
        if (this.ledger.closing.aborted) throw error;
        if (!(error instanceof CallError) && tries >= MAX_REFUSALS) throw new Unrecordable(messageOf(error));
        const { logger } = this.ledger.options;
        logger.error({ callId: change.id }, `The call is held until it is recorded. ${messageOf(error)}`);
        await sleep(1000);
      }
    }
  }

  /**
   * Ends a call whose change the ledger refuses: in the ledger if that takes a plain failure, and else in the broker's
   * own place for parked calls.
   */
  private async giveUp(held: HeldCall, error: unknown): Promise<Fate> {
    if (!(error instanceof Unrecordable)) throw error;
    const reason = `${held.claim ? 'it ran, but its outcome' : 'it did not run, since it'} could not be recorded.`;
    const code = held.claim ? 'outcome_unknown' : 'unavailable';
    const attempts = held.delivery.trail.attempts + (held.claim ? 1 : 0);
    const fate = { ...refuse(held, code, `${reason} ${error.message}`), attempts };
    const ending = this.ending(held, endingOf(held, fate), fate);
    const verdict = await this.ledger.change(ending, 'write').catch(() => undefined);
    return { ...fate, recorded: verdict?.is === 'done', unrecordable: true };
  }
}

function arrivalOf({ id, descriptor, delivery, contract }: HeldCall): Entry {
  return { id, interface: descriptor.interface, descriptor, body: delivery.body, replyTo: delivery.replyTo, contract };
}

function endingOf(held: HeldCall, fate: Exclude<Fate, { kind: 'settled' }>): Ending {
  if (fate.kind === 'succeeded') return fate;
  if (fate.kind === 'failed') return { ...fate, park: !held.isRequest };
  return { kind: 'postponed', error: fate.error, attempts: fate.trail.attempts, until: fate.notBefore };
}

function overtaken(name: string): CallError {
  return new CallError('cancelled', `${name}: it was cancelled, or another attempt has taken it over.`);
}
