import { ignoreRows, type QueryProgram } from '../../../storage/database.js';
import { binaryArray } from '../../../storage/postgres/arrays.js';
import {
  FRESH_METADATA,
  LANES,
  type DeliveryMetadata,
  type Outgoing,
  type QueueStats,
  type TransportOptions,
} from '../../transport.js';
import { queueName, type ClaimedMessage } from '../queue-store.js';
import { NOW } from './schema.js';

/** What one claim found. */
export interface Claimed {
  /** In the queue's order. */
  readonly messages: (ClaimedMessage & { readonly due: number })[];
  /** Milliseconds until the next delayed message is due, or Infinity. */
  readonly nextDueIn: number;
}

interface ClaimedRow {
  readonly next_due_in: number | null;
  readonly seq: string | null;
  readonly due: string;
  readonly ready_at: number;
  readonly redelivered: boolean;
  readonly metadata: string | null;
  readonly reply_queue: string | null;
  readonly reply_token: string | null;
  readonly body: string;
}

const INSERT = `
  insert into callbus_messages (queue, due, ready_at, metadata, reply_queue, reply_token, body)
  select queue, ${NOW} + coalesce(delay, 0), $1::float8 + coalesce(delay, 0), metadata, reply_queue, reply_token, body
  from unnest($2::text[], $3::bigint[], $4::text[], $5::text[], $6::text[], $7::bytea[])
    as m (queue, delay, metadata, reply_queue, reply_token, body)`;

/** `claimed_up_to` says how far into its queue the lease's messages can lie, so giving them back reads no backlog. */
const CLAIM = `
  with claimed as (
    update callbus_messages set lease = $2 where ctid = any(array(
      select ctid from callbus_messages where queue = $1 and due between $3 and ${NOW} and lease is null
      order by due, seq limit $4 for update skip locked
    ))
    returning seq, due, ready_at, redelivered, metadata, reply_queue, reply_token, encode(body, 'base64') as body
  ), bound as (
    update callbus_leases set claimed_up_to = (select max(due) from claimed)
    where id = $2 and claimed_up_to < (select max(due) from claimed)
  )
  select next_due_in, claimed.* from (
    select (min(due) - ${NOW})::float8 as next_due_in from callbus_messages where queue = $1 and due > ${NOW}
  ) as delayed left join claimed on true order by due, seq`;

/** The lateral join makes each message one index lookup, whatever the planner believes of the queue's length. */
const DELETE = `
  delete from callbus_messages where lease = $2 and ctid = any(array(
    select found.ctid from unnest($3::bigint[], $4::bigint[]) as held (due, seq), lateral (
      select ctid from callbus_messages where queue = $1 and due = held.due and seq = held.seq limit 1
    ) as found
  ))`;

const GIVE_BACK = `
  update callbus_messages set lease = null, redelivered = redelivered or $4
  where queue = $1 and lease = $2 and due <= $3 and seq <> all($5::bigint[])`;

const WITH_WAITING = `
  select name from unnest($1::text[]) as name, lateral (
    select from callbus_messages where queue = name and due <= ${NOW} and lease is null order by due limit 1
  ) as first`;

const NEXT_DUE = `
  select (due - ${NOW})::float8 as wait from callbus_messages where queue = $1 and lease is null order by due limit 1`;

const STATS = `
  select count(*) filter (where lease is null and due <= ${NOW})::float8 as waiting,
    count(*) filter (where lease is null and due > ${NOW})::float8 as delayed,
    (select count(*)::float8 from callbus_leases where queue = $2 and consuming and expires > ${NOW}) as consumers,
    count(lease)::float8 as running
  from callbus_messages where queue = any($1::text[])`;

/** The statements that move messages. Each that makes a message available announces its queue after the commit. */
export class MessageRows {
  readonly #options: Pick<TransportOptions, 'namespace' | 'now'>;
  readonly #announce: (queues: Iterable<string>) => void;

  constructor(options: Pick<TransportOptions, 'namespace' | 'now'>, announce: (queues: Iterable<string>) => void) {
    this.#options = options;
    this.#announce = announce;
  }

  /** A delay is stored as so long from the database's now, so it has the right length even if this clock is off. */
  *add(messages: readonly Outgoing[]): QueryProgram<void> {
    if (messages.length === 0) return;
    const now = this.#options.now();
    const queues = messages.map((message) => queueName(this.#options.namespace, message.interface, message.lane));
    const delays = messages.map(({ notBefore = 0 }) => (notBefore > now ? Math.ceil(notBefore - now) + 1 : null));
    const parameters = [
      now,
      binaryArray('text', queues),
      binaryArray('bigint', delays),
      binaryArray(
        'text',
        messages.map(({ metadata }) => metadata && JSON.stringify(metadata)),
      ),
      binaryArray(
        'text',
        messages.map(({ replyTo }) => replyTo?.queue),
      ),
      binaryArray(
        'text',
        messages.map(({ replyTo }) => replyTo?.token),
      ),
      binaryArray(
        'bytea',
        messages.map(({ body }) => body),
      ),
    ];
    const afterCommit = (): void => this.#announce(new Set(queues));
    yield { sql: INSERT, parameters, prepare: true, onRows: ignoreRows, afterCommit };
  }

  /** Takes up to `limit` messages that are due and were not due before `from`. The lease's row must be locked. */
  *claim(
    queue: string,
    lease: number,
    from: number,
    limit: number,
    then: (claimed: Claimed) => void,
  ): QueryProgram<void> {
    const onRows = (rows: unknown[]): void => then(claimedOf(rows as ClaimedRow[]));
    yield { sql: CLAIM, parameters: [queue, lease, from, limit], prepare: true, onRows };
  }

  *remove(queue: string, lease: number, dues: readonly unknown[], seqs: readonly number[]): QueryProgram<void> {
    const parameters = [queue, lease, binaryArray('bigint', dues), binaryArray('bigint', seqs)];
    yield { sql: DELETE, parameters, prepare: true, onRows: ignoreRows };
  }

  /** Puts what a lease holds back in its place. With `except`, the lease goes on, and nobody has seen the others. */
  *giveBack(queue: string, lease: number, claimedUpTo: number, except?: readonly number[]): QueryProgram<void> {
    if (claimedUpTo === 0) return;
    const parameters = [queue, lease, claimedUpTo, except === undefined, except ?? []];
    yield { sql: GIVE_BACK, parameters, afterCommit: (): void => this.#announce([queue]) };
  }

  *purge(queues: readonly string[]): QueryProgram<void> {
    yield { sql: 'delete from callbus_messages where queue = any($1::text[]) and lease is null', parameters: [queues] };
  }

  /** Of these queues, those with a message that is due and that nobody holds. */
  *withWaiting(queues: readonly string[]): QueryProgram<string[]> {
    return ((yield { sql: WITH_WAITING, parameters: [queues] }) as { name: string }[]).map(({ name }) => name);
  }

  *nextDueIn(queue: string): QueryProgram<number> {
    const [first] = (yield { sql: NEXT_DUE, parameters: [queue] }) as { wait: number }[];
    return Math.max(0, first?.wait ?? Infinity);
  }

  *stats(interfaceName: string): QueryProgram<QueueStats> {
    const queues = LANES.map((lane) => queueName(this.#options.namespace, interfaceName, lane));
    return (yield { sql: STATS, parameters: [queues, queues[0]] })[0] as QueueStats;
  }
}

function claimedOf(rows: ClaimedRow[]): Claimed {
  const messages = (rows[0]?.seq === null ? [] : rows).map((row) => ({
    seq: Number(row.seq),
    due: Number(row.due),
    readyAt: row.ready_at,
    redelivered: row.redelivered,
    metadata: row.metadata === null ? FRESH_METADATA : (JSON.parse(row.metadata) as DeliveryMetadata),
    replyTo: row.reply_queue === null ? undefined : { queue: row.reply_queue, token: row.reply_token ?? undefined },
    body: Buffer.from(row.body, 'base64'),
  }));
  return { messages, nextDueIn: rows[0]?.next_due_in ?? Infinity };
}
