import { Batcher } from '../../storage/batcher.js';
import type { QueryProgram } from '../../storage/database.js';
import type { Outgoing, SharedDatabase } from '../../transport/transport.js';
import type { OutgoingCall } from '../entry.js';
import type { FollowUp } from '../outbox/entries.js';
import type { OutboxRelay } from '../outbox/relay.js';
import type { LedgerSession } from '../session.js';
import { admitAndFollowUp, goesToBroker, hasOwnMessage, type Admission } from './admission.js';

/** A call, and its message. The two are apart since the ledger keeps no reply address that dies with this process. */
type Send = readonly [call: OutgoingCall, message: Outgoing];

/** Sends where the queues are in the ledger's database. A call's row and its message are one commit. */
export class OneStepSend {
  readonly #session: LedgerSession;
  readonly #queues: SharedDatabase;
  readonly #batcher: Batcher<Send, Admission>;

  constructor(session: LedgerSession, outbox: OutboxRelay, queues: SharedDatabase) {
    this.#session = session;
    this.#queues = queues;
    this.#batcher = new Batcher({
      write: (sends, limits): Promise<Admission[]> =>
        outbox.runAndPublish((_context, followUp) => this.record(sends, followUp), 'durable', limits),
      closing: session.closing,
    });
  }

  async send(call: OutgoingCall, signal: AbortSignal | undefined): Promise<Admission> {
    const token = goesToBroker(call) ? call.replyToken : undefined;
    const message = token === undefined ? call : { ...call, replyTo: await this.#queues.replyAddress(token) };
    return this.#batcher.add([call, message], this.#session.options.sendTimeout, call.body.length, signal);
  }

  /** Inside a transaction: records and queues calls. Those that have a key are left to the follow-up. */
  *record(sends: readonly Send[], followUp: FollowUp): QueryProgram<Admission[]> {
    const { context, options } = this.#session;
    const calls = sends.map(([call]) => call);
    const admissions = yield* admitAndFollowUp(context, calls, options.now(), { ids: [], keys: followUp.keys }, 1);
    const queued = sends.filter(([call], at) => hasOwnMessage(call, admissions[at] as Admission));
    yield* this.#queues.publishInside(queued.map(([, message]) => message));
    return admissions;
  }
}
