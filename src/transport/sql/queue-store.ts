import { randomInt } from 'node:crypto';
import type { CallError } from '../../call/errors.js';
import type { Database, QueryProgram } from '../../storage/database.js';
import type { Lease, LeaseKeeper } from '../../storage/leases.js';
import type {
  DeliveryMetadata,
  Lane,
  Outgoing,
  OutgoingReply,
  ReplyAddress,
  Settlement,
  Transport,
} from '../transport.js';
import type { ParkedTable } from './parked-scan.js';

/** A consumer's hold on its deliveries, or a requester's on its inbox. */
export interface QueueLease extends Lease {
  readonly id: number;
  /** Undefined for an inbox. */
  readonly queue: string | undefined;
  /** False while its consumer is paused. */
  consuming: boolean;
  /** Its row has been committed, so if that row is ever missing, the lease was taken away. */
  stored: boolean;
}

/** A message that a lease has just taken. */
export interface ClaimedMessage {
  readonly seq: number;
  readonly body: Buffer;
  readonly metadata: DeliveryMetadata;
  readonly replyTo: ReplyAddress | undefined;
  readonly redelivered: boolean;
  readonly readyAt: number;
}

export type StoredReply = [seq: number, token: string, body: Buffer];

/**
 * The tables of the SQL transport in one kind of database. Each write is one transaction, or part of a shared one.
 *
 * A claimed message belongs to a lease. When the lease lapses, all its messages go back at once, and whatever its holder
 * then tries to settle matches no row. That is what keeps a frozen process from acknowledging another's delivery.
 */
export interface QueueStore extends Pick<Transport, 'kind' | 'stats'> {
  readonly database: Database;
  readonly leases: LeaseKeeper<QueueLease>;
  readonly parked: ParkedTable;
  open(patient: boolean): Promise<void>;
  /** Waits for the writes that have been asked for, in bounded time. */
  close(): Promise<void>;
  /** Why nothing can be stored just now, if that is so. Asking makes it check whether that is over. */
  trouble(): CallError | undefined;
  /** Gives any error a code, and a message with the cause and the remedy. */
  nameFailure(error: unknown): CallError;
  closedError(): CallError;
  /** Calls the listener when a queue or an inbox may have something new. Returns the function that unsubscribes. */
  subscribe(topic: string, listener: () => void): () => void;

  publish(message: Outgoing, signal: AbortSignal | undefined): Promise<void>;
  publishInside(messages: readonly Outgoing[]): QueryProgram<void>;

  /** Deletes the messages of these queues that no consumer holds. */
  purge(queues: readonly string[]): Promise<void>;

  /** Writes a new lease. */
  acquire(lease: QueueLease): Promise<void>;
  /** Whether the lease is known to be gone, without waiting for the next heartbeat. */
  isLost(lease: QueueLease): boolean;
  /** Milliseconds until the queue has a message to give: 0 if it has one now, Infinity if it is empty. It takes no lock. */
  nextDueIn(queue: string): Promise<number>;
  /** Milliseconds until a claim under this lease is worth its cost. It may answer too early, and is asked often. */
  nextClaimIn(lease: QueueLease): Promise<number>;
  /** Takes messages of the lease's queue until it holds `prefetch`. It takes none if the lease is not consuming by then. */
  claim(lease: QueueLease, prefetch: number): Promise<ClaimedMessage[] | 'lost'>;
  /**
   * Deletes messages and stores what takes their place, or resolves to false if the lease is gone. `seqs` is asked when
   * the write is tried, so that later acknowledgements can still join it.
   */
  settle(lease: QueueLease, seqs: () => readonly number[], settlement: Settlement): Promise<boolean>;

  reply(reply: OutgoingReply): Promise<void>;
  readReplies(inbox: QueueLease, except: readonly number[]): Promise<StoredReply[]>;
  deleteReplies(inbox: QueueLease, seqs: readonly number[]): Promise<void>;
}

const INBOX_PREFIX = 'inbox:';

/** The name of one lane's queue, which is also its topic. */
export function queueName(namespace: string, interfaceName: string, lane: Lane): string {
  return `${namespace}:${lane}:${interfaceName}`;
}

export function newLease(queue: string | undefined, onLost: () => void): QueueLease {
  return { id: randomInt(1, 2 ** 47), queue, onLost, consuming: true, stored: false, ended: false };
}

/** The reply address of an inbox, which is also its topic. */
export function inboxAddress({ id }: Pick<QueueLease, 'id'>): string {
  return `${INBOX_PREFIX}${id}`;
}

/** The id of the lease that a reply address names, if it is an inbox's. */
export function inboxAt(address: string): number | undefined {
  return address.startsWith(INBOX_PREFIX) ? Number(address.slice(INBOX_PREFIX.length)) : undefined;
}
