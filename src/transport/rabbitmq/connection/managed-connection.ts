import { setMaxListeners } from 'node:events';
import { formatDuration } from '../../../call/duration.js';
import { messageOf } from '../../../call/error-record.js';
import { CallError } from '../../../call/errors.js';
import type { TransportOptions } from '../../transport.js';
import { Declarer } from '../topology/declarer.js';
import { backOff } from './backoff.js';
import { closedError, reasonOf, PermanentBrokerError } from './errors.js';
import { EventLoopLagMonitor } from './event-loop-lag.js';
import { ignore, Session } from './session.js';
import type { BrokerNode } from './urls.js';

/** A connection that ends sooner than this counts as a failure, so that one which keeps dropping is backed off too. */
const STABLE_AFTER_MS = 5000;

/** An open connection, with what is known to have been declared over it. */
export interface OpenConnection {
  readonly session: Session;
  readonly declarer: Declarer;
}

/** A connection that is restored whenever it is lost, on whichever node answers. All reconnecting happens here. */
export class ManagedConnection {
  /** The open connection, while there is one. */
  current: OpenConnection | undefined;
  /** Called when writing is possible again: after a connection was made, or unblocked. */
  onWritable: () => void = ignore;
  readonly #purpose: string;
  readonly #options: TransportOptions;
  readonly #closing = new AbortController();
  readonly #waiters = new Set<() => void>();
  #nodes: readonly BrokerNode[];
  #opening: Promise<void> | undefined;
  #downReason: string;
  #failures = 0;

  constructor(purpose: 'publishing' | 'consuming', nodes: readonly BrokerNode[], options: TransportOptions) {
    this.#purpose = purpose;
    this.#nodes = nodes;
    this.#options = options;
    this.#downReason = `The broker at ${nodes.map((node) => node.label).join(' or ')} has not answered yet.`;
    setMaxListeners(0, this.#closing.signal);
  }

  /** Aborted once `close` has been called. */
  get closing(): AbortSignal {
    return this.#closing.signal;
  }

  /** Why nothing can be written right now, in whole sentences, or undefined if the connection is usable. */
  get trouble(): string | undefined {
    if (!this.current) return this.#downReason;
    const { blocked, node } = this.current.session;
    if (blocked === undefined) return undefined;
    return `The broker at ${node.label} has blocked publishing (${blocked}). Free memory or disk space there.`;
  }

  /**
   * Makes the first connection. If `patient`, it retries until the error is permanent. After a failure it may be called
   * again.
   */
  open(patient: boolean): Promise<void> {
    this.#opening ??= this.#connect((error) => patient && !(error instanceof PermanentBrokerError)).catch(
      (error: unknown) => {
        this.#opening = undefined;
        throw error;
      },
    );
    return this.#opening;
  }

  /** The open connection, as soon as there is one. It rejects if `close` is called or `timeout` passes first. */
  async ready(timeout?: number): Promise<OpenConnection> {
    if (!this.current && !this.closing.aborted) {
      await new Promise<void>((resolve) => {
        const wake = (): void => {
          clearTimeout(timer);
          this.#waiters.delete(wake);
          resolve();
        };
        const timer = timeout === undefined ? undefined : setTimeout(wake, timeout);
        this.#waiters.add(wake);
      });
    }
    if (this.current) return this.current;
    throw this.closing.aborted ? closedError() : new CallError('unavailable', this.#downReason);
  }

  /** A further connection that the caller owns, and that is not restored. */
  dial(purpose: string): Promise<Session> {
    const { namespace, tls } = this.#options;
    return Session.dial({ nodes: this.#nodes, name: `callbus ${namespace} ${purpose}`, tls }, this.closing);
  }

  async close(): Promise<void> {
    const session = this.current?.session;
    this.current = undefined;
    this.#downReason = closedError().message;
    this.#closing.abort();
    for (const wake of this.#waiters) wake();
    await session?.close();
  }

  async #connect(shouldRetry: (error: unknown) => boolean): Promise<void> {
    for (let logged = false; ;) {
      try {
        const session = await this.dial(this.#purpose);
        if (this.closing.aborted) {
          await session.close();
          throw closedError();
        }
        this.#adopt(session);
        return;
      } catch (error) {
        if (this.closing.aborted) throw closedError();
        const isNewCause = !logged || (error instanceof PermanentBrokerError && error.message !== this.#downReason);
        this.#downReason = messageOf(error);
        if (!shouldRetry(error)) throw error;
        if (isNewCause) this.#log('warn', 'waiting_for_broker', `${this.#downReason} Waiting for the broker.`);
        logged = true;
      }
      await backOff(this.#failures++, this.closing);
    }
  }

  #adopt(session: Session): void {
    const since = performance.now();
    const lagMonitor = new EventLoopLagMonitor();
    this.current = { session, declarer: new Declarer(session, this.#options.declare) };
    session.onBlocked = (): void =>
      this.#log('warn', 'broker_blocked', this.trouble ?? 'The broker has blocked publishing.');
    session.onUnblocked = (): void => {
      this.#log('info', 'broker_unblocked', `The broker at ${session.node.label} accepts calls again.`);
      this.onWritable();
    };
    session.onEnd = (reason): void => {
      lagMonitor.stop();
      if (this.closing.aborted) return;
      this.#failures = performance.now() - since > STABLE_AFTER_MS ? 0 : Math.min(this.#failures + 1, 3);
      this.#reconnect(session.node, reason, lagMonitor.recent()).catch(ignore);
    };
    for (const wake of this.#waiters) wake();
    this.onWritable();
  }

  /** Reconnects, trying the lost node last. It rejects only if `close` is called meanwhile. */
  async #reconnect(node: BrokerNode, reason: string, lag: number): Promise<void> {
    // The outage may have begun two heartbeats before the watchdog noticed it, and earlier still after event-loop lag.
    const since = this.#options.now() - lag - 2000 * node.address.heartbeat;
    this.current = undefined;
    this.#nodes = [...this.#nodes.filter((other) => other !== node), node];
    this.#downReason = `The connection to the broker at ${node.label} was lost (${reasonOf(reason)}).`;
    this.#log(
      'warn',
      'connection_lost',
      `${this.#downReason}${lagHint(lag, node.address.heartbeat * 1000)} Reconnecting.`,
    );
    await backOff(this.#failures, this.closing);
    await this.#connect(() => true);
    this.#log('info', 'connection_restored', 'The connection to the broker is restored.');
    this.#options.onReconnect?.();
    if (this.#purpose === 'consuming') this.#options.onConsumersBack?.(since);
  }

  #log(level: 'info' | 'warn', event: string, message: string): void {
    this.#options.logger[level]({ event, connection: this.#purpose }, message);
  }
}

function lagHint(lag: number, heartbeat: number): string {
  if (heartbeat === 0 || lag < heartbeat) return '';
  return (
    ` The likely cause: the event loop was blocked for ${formatDuration(lag)}, so heartbeats were missed.` +
    ' Move long synchronous work to a worker thread, or raise "?heartbeat=" (seconds) in the broker\'s URL.'
  );
}
