import type { Database, QueryProgram } from '../storage/database.js';
import type { Health, Transport } from '../transport/transport.js';
import { settlesWithin } from '../util/timers.js';
import { admitAndFollowUp } from './calls/admission.js';
import { pruneCalls } from './calls/prune.js';
import { Recorder } from './calls/recorder.js';
import { ResultPoller } from './calls/result-poller.js';
import { searchCalls } from './calls/search.js';
import { CallWriter } from './calls/writer.js';
import type { Entry } from './entry.js';
import { lockMark, moveMark, scheduleMark, takePermits } from './marks.js';
import type { FollowUp } from './outbox/entries.js';
import { LostMessages } from './outbox/lost-messages.js';
import { OutboxRelay } from './outbox/relay.js';
import { ParkedStore } from './parked/store.js';
import type { Permit } from './permit.js';
import { LedgerSession, type LedgerOptions } from './session.js';
import { recordOf } from './sql/columns.js';
import type { QueryContext } from './sql/dialect.js';
import { readRow, readStates } from './sql/rows.js';
import { addActivity, pruneActivity, readActivity } from './stats/activity.js';
import { readStats, type LedgerStats } from './stats/counts.js';
import type { ActivityRange, Bucket, ServiceBucket } from './stats/ranges.js';
import type { CallFilter, CallRecord, CallState, Cursor, FoundCall } from './status.js';
import { WorkerRegistry } from './workers.js';

const CLOSE_TIMEOUT_MS = 2000;
const MIN_READ_TIMEOUT_MS = 1000;

/**
 * The record of what became of each call, on SQLite or PostgreSQL. It offers named operations, grouped by who uses them.
 * No SQL, row or fencing token leaves this folder.
 */
export class Ledger {
  /** For producers: recording new calls. */
  readonly recorder: Recorder;
  /** For workers and operators: claiming, ending and cancelling calls. */
  readonly calls: CallWriter;
  readonly results: ResultPoller;
  readonly parked: ParkedStore;
  readonly outbox: OutboxRelay;
  readonly lostMessages: LostMessages;
  readonly workers: WorkerRegistry;
  readonly #session: LedgerSession;

  constructor(database: Database, transport: Transport, options: LedgerOptions) {
    const shared = transport.sharedDatabase?.database === database ? transport.sharedDatabase : undefined;
    const session = (this.#session = new LedgerSession(database, shared, options));
    this.outbox = new OutboxRelay(session, transport, (entry, failure) => this.calls.park(entry, failure));
    this.calls = new CallWriter(session, this.outbox);
    this.recorder = new Recorder(session, this.outbox, transport);
    this.results = new ResultPoller((ids) => this.statesOf(ids), session.closing);
    this.parked = new ParkedStore(session, this.calls, transport);
    this.lostMessages = new LostMessages(session, (message) => this.outbox.publishOrPark(message));
    this.workers = new WorkerRegistry(session);
  }

  /** What a descriptor that is recorded here has in its `ledger` field. */
  get id(): string {
    return this.#session.id;
  }

  /** Aborted when it closes. */
  get closing(): AbortSignal {
    return this.#session.closing;
  }

  /** The queues are in the same database, so a call and its message are committed together. */
  get sharesQueues(): boolean {
    return this.#session.queues !== undefined;
  }

  /** The queues are in the same file, which has never been the ledger of another broker. So no message can be missing. */
  get isEmbedded(): boolean {
    return this.#session.isEmbedded;
  }

  /** Whether a call may be on its way to a queue. */
  get busy(): boolean {
    return this.calls.busy || this.recorder.busy || this.outbox.busy;
  }

  open(patient: boolean): Promise<void> {
    return this.#session.open(patient);
  }

  health(): Health {
    return this.#session.health();
  }

  async find(id: string): Promise<CallRecord | undefined> {
    const { now, sendTimeout } = this.#session.options;
    const timeout = Math.max(sendTimeout, MIN_READ_TIMEOUT_MS);
    const row = await this.#session.run((context) => readRow(context, id), 'read', { timeout });
    return row && recordOf(row, now());
  }

  /** For each of these calls that is recorded: its status, and its stored outcome if it has ended. */
  statesOf(ids: readonly string[]): Promise<Map<string, CallState>> {
    return this.#session.run((context) => readStates(context, ids), 'read');
  }

  /** A page of calls, newest first. Each comes with the cursor that asks for those after it. */
  async search(filter: CallFilter, after: Cursor | undefined, limit: number): Promise<FoundCall[]> {
    const now = this.#session.options.now();
    const rows = await this.#session.run((context) => searchCalls(context, filter, after, limit, now), 'read');
    return rows.map((row) => ({
      ...recordOf(row, now),
      cursor: [row.created_at, row.seq],
      size: row.body.length + (row.outcome?.length ?? 0),
    }));
  }

  /** Deletes up to `limit` calls that ended before this time, and resolves to how many there were. */
  prune(before: number, limit: number): Promise<number> {
    return this.#session.run((context) => pruneCalls(context, before, limit), 'write');
  }

  /** `withDelayed` is for a transport that cannot count its delayed calls. */
  stats(withDelayed: boolean): Promise<LedgerStats> {
    return this.#session.run((context) => readStats(context, this.#session.options.now(), withDelayed), 'read');
  }

  addActivity(buckets: readonly ServiceBucket[]): Promise<void> {
    return this.#session.run((context) => addActivity(context, buckets), 'write');
  }

  /** Every step of a range, oldest first, for one interface or for all. The last step is still under way. */
  readActivity(range: ActivityRange, only: string | undefined): Promise<Bucket[]> {
    return this.#session.run((context) => readActivity(context, range, only, this.#session.options.now()), 'read');
  }

  /** Deletes the activity that no range shows at this time. */
  pruneActivity(now: number): Promise<void> {
    return this.#session.run((context) => pruneActivity(context, now), 'write');
  }

  /** Hands out `count` starts of the service with these names, `gap` milliseconds apart across all workers. */
  takePermits(names: readonly string[], gap: number, count: number): Promise<Permit[]> {
    return this.#session.run((context) => takePermits(context, names, gap, count), 'write');
  }

  /** The time up to which a schedule's ticks have been dealt with. For a new schedule that is `now`. */
  async lastTick(schedule: string, now: number): Promise<number> {
    return (await this.#session.run((context) => lockMark(context, scheduleMark(schedule), now), 'durable')).at;
  }

  /** Records the call of a schedule's tick, and resolves to false if another worker has done so already. */
  async recordTick(schedule: string, tick: number, call: Entry): Promise<boolean> {
    const { now } = this.#session.options;
    // The mark moves in the transaction that records the call, so a tick is neither lost nor sent twice.
    function* record(context: QueryContext, followUp: FollowUp): QueryProgram<boolean> {
      if (tick <= (yield* lockMark(context, scheduleMark(schedule), tick)).at) return false;
      yield* moveMark(context, scheduleMark(schedule), tick);
      yield* admitAndFollowUp(context, [call], now(), followUp, 1);
      return true;
    }
    return this.outbox.runAndPublish(record, 'durable');
  }

  /** Finishes what is under way, in bounded time. The transport must still be open. */
  async finish(): Promise<void> {
    // This wait is bounded too, since each send gives up at its own timeout.
    await this.recorder.idle();
    this.#session.stopWaiting();
    const finishing = [this.calls.idle().then(() => this.outbox.idle()), this.workers.releaseAll()];
    await settlesWithin(Promise.all(finishing), CLOSE_TIMEOUT_MS);
  }

  async close(): Promise<void> {
    await settlesWithin(this.#session.close(), CLOSE_TIMEOUT_MS);
  }
}
