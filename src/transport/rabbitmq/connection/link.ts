import { setMaxListeners } from 'node:events';
import { formatDuration } from '../../../call/duration.js';
import { messageOf } from '../../../call/error-record.js';
import { CallError } from '../../../call/errors.js';
import type { TransportOptions } from '../../transport.js';
import { Declarer } from '../topology/declarer.js';
import { backOff } from './backoff.js';
import { closedError, reasonOf, Refusal } from './errors.js';
import { StallWatch } from './event-loop-lag.js';
import { ignore, Session } from './session.js';
import type { BrokerNode } from './urls.js';

/** A connection that ends sooner than this counts as one more failure, so that reconnecting never spins. */
const STEADY = 5000;

/** An open connection, with what is known to have been declared over it. */
export interface Line {
  readonly session: Session;
  readonly declarer: Declarer;
}

/** A connection that is restored whenever it is lost, on whichever node answers. All reconnecting happens here. */
export class Link {
  /** The open connection, while there is one. */
  line: Line | undefined;
  /** Called when writing is possible again: after a connection was made, or unblocked. */
  onWritable: () => void = ignore;
  readonly #purpose: string;
  readonly #options: TransportOptions;
  readonly #closing = new AbortController();
  readonly #waiters = new Set<() => void>();
  #nodes: readonly BrokerNode[];
  #opening: Promise<void> | undefined;
  #absence: string;
  #failures = 0;

  constructor(purpose: 'publishing' | 'consuming', nodes: readonly BrokerNode[], options: TransportOptions) {
    this.#purpose = purpose;
    this.#nodes = nodes;
    this.#options = options;
    this.#absence = `The broker at ${nodes.map((node) => node.label).join(' or ')} has not answered yet.`;
    setMaxListeners(0, this.#closing.signal);
  }

  /** Aborted once the link is closed. */
  get closing(): AbortSignal {
    return this.#closing.signal;
  }

  /** Why nothing can be written right now, in whole sentences; nothing if all is well. */
  get trouble(): string | undefined {
    if (!this.line) return this.#absence;
    const { blocked, node } = this.line.session;
    if (blocked === undefined) return undefined;
    return `The broker at ${node.label} has blocked publishing (${blocked}). Free memory or disk space there.`;
  }

  /** Makes the first connection. After a failure it may be called again. */
  open(patient: boolean): Promise<void> {
    this.#opening ??= this.#connect((error) => patient && !(error instanceof Refusal)).catch((error: unknown) => {
      this.#opening = undefined;
      throw error;
    });
    return this.#opening;
  }

  /** The open connection, as soon as there is one. It rejects if the link closes or `timeout` passes first. */
  async ready(timeout?: number): Promise<Line> {
    if (!this.line && !this.closing.aborted) {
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
    if (this.line) return this.line;
    throw this.closing.aborted ? closedError() : new CallError('unavailable', this.#absence);
  }

  /** A further connection that the caller owns, and that is not restored. */
  dial(purpose: string): Promise<Session> {
    const { namespace, tls } = this.#options;
    return Session.dial({ nodes: this.#nodes, name: `callbus ${namespace} ${purpose}`, tls }, this.closing);
  }

  async close(): Promise<void> {
    const session = this.line?.session;
    this.line = undefined;
    this.#absence = closedError().message;
    this.#closing.abort();
    for (const wake of this.#waiters) wake();
    await session?.close();
  }

  async #connect(persist: (error: unknown) => boolean): Promise<void> {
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
        const news = !logged || (error instanceof Refusal && error.message !== this.#absence);
        this.#absence = messageOf(error);
        if (!persist(error)) throw error;
        if (news) this.#log('warn', `${this.#absence} Waiting for the broker.`);
        logged = true;
      }
      await backOff(this.#failures++, this.closing);
    }
  }

  #adopt(session: Session): void {
    const since = performance.now();
    const stalls = new StallWatch();
    this.line = { session, declarer: new Declarer(session, this.#options.declare) };
    session.onBlocked = (): void => this.#log('warn', this.trouble ?? 'The broker has blocked publishing.');
    session.onUnblocked = (): void => {
      this.#log('info', `The broker at ${session.node.label} accepts calls again.`);
      this.onWritable();
    };
    session.onEnd = (reason): void => {
      stalls.stop();
      if (this.closing.aborted) return;
      this.#failures = performance.now() - since > STEADY ? 0 : Math.min(this.#failures + 1, 3);
      this.#restore(session.node, reason, stalls.recent()).catch(ignore);
    };
    for (const wake of this.#waiters) wake();
    this.onWritable();
  }

  /** Rejects only if the link is closed meanwhile. */
  async #restore(node: BrokerNode, reason: string, stall: number): Promise<void> {
    // A connection that went silent is noticed only after two heartbeats.
    const since = this.#options.now() - stall - 2000 * node.address.heartbeat;
    this.line = undefined;
    this.#nodes = [...this.#nodes.filter((other) => other !== node), node];
    this.#absence = `The connection to the broker at ${node.label} was lost (${reasonOf(reason)}).`;
    this.#log('warn', `${this.#absence}${stallHint(stall, node.address.heartbeat * 1000)} Reconnecting.`);
    await backOff(this.#failures, this.closing);
    await this.#connect(() => true);
    this.#log('info', 'The connection to the broker is restored.');
    this.#options.onReconnect?.();
    if (this.#purpose === 'consuming') this.#options.onConsumersBack?.(since);
  }

  #log(level: 'info' | 'warn', message: string): void {
    this.#options.logger[level]({ connection: this.#purpose }, message);
  }
}

function stallHint(stall: number, heartbeat: number): string {
  if (heartbeat === 0 || stall < heartbeat) return '';
  return (
    ` The likely cause: the event loop was blocked for ${formatDuration(stall)}, so heartbeats were missed.` +
    ' Move long synchronous work to a worker thread, or raise "?heartbeat=" (seconds) in the broker\'s URL.'
  );
}
