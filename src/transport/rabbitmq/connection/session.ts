import { connect } from 'amqplib';
import type { Channel, ChannelModel, ConfirmChannel, Replies } from 'amqplib';
import { formatDuration } from '../../../call/duration.js';
import { CallError } from '../../../call/errors.js';
import { settlesWithin } from '../../../util/timers.js';
import type { TlsOptions } from '../../transport.js';
import {
  closedError,
  permanentLoginError,
  NOT_FOUND,
  openFailure,
  reasonOf,
  refusedToOpen,
  replyCode,
} from './errors.js';
import { loginFor } from './login.js';
import { askWhyRefused } from './open-refusal.js';
import { tuneSocket } from './socket.js';
import type { BrokerNode } from './urls.js';

const HANDSHAKE_TIMEOUT_MS = 5000;
/** How long a broker is given to answer while something is being closed. */
export const CLOSE_TIMEOUT_MS = 2000;
const MAX_CONCURRENT_COMMANDS = 8;

export interface DialOptions {
  readonly nodes: readonly BrokerNode[];
  /** What the broker's own tools show for the connection. */
  readonly name: string;
  readonly tls: TlsOptions | undefined;
}

/** One AMQP connection, from its handshake to its end. It is never reopened. */
export class Session {
  readonly node: BrokerNode;
  /** Why the broker has stopped reading from this connection, while it has. */
  blocked: string | undefined;
  ended = false;
  /** Why it ended, in the broker's words if it gave any. */
  endReason: string | undefined;
  onUnblocked: () => void = ignore;
  onBlocked: (reason: string) => void = ignore;
  onEnd: (reason: string) => void = ignore;
  readonly #model: ChannelModel;
  readonly #socket: AbortController;
  readonly #idleChannels: Channel[] = [];
  readonly #queued: (() => void)[] = [];
  #commands = 0;

  /** Tries each node once, in order. A `PermanentBrokerError` from any node ends the search. */
  static async dial(options: DialOptions, signal: AbortSignal): Promise<Session> {
    const failures: string[] = [];
    for (const node of options.nodes) {
      if (signal.aborted) break;
      const socket = new AbortController();
      const giveUp = (): void => socket.abort();
      const timer = setTimeout(giveUp, HANDSHAKE_TIMEOUT_MS);
      signal.addEventListener('abort', giveUp);
      try {
        return new Session(node, await handshake(node, options, socket.signal), socket);
      } catch (error) {
        const permanent = permanentLoginError(node, error);
        if (permanent) throw permanent;
        const reason = socket.signal.aborted ? `no answer in ${formatDuration(HANDSHAKE_TIMEOUT_MS)}` : reasonOf(error);
        failures.push(`${node.label} (${reason})`);
      } finally {
        clearTimeout(timer);
        signal.removeEventListener('abort', giveUp);
      }
    }
    if (signal.aborted) throw closedError();
    throw new CallError(
      'unavailable',
      `Cannot reach the broker at ${failures.join(' or ')}. Check that RabbitMQ runs there, or change CALLBUS_BROKER.`,
    );
  }

  constructor(node: BrokerNode, model: ChannelModel, socket: AbortController) {
    this.node = node;
    this.#model = model;
    this.#socket = socket;
    tuneSocket(model);
    model.on('error', ignore);
    model.on('blocked', (reason) => {
      this.blocked = reason;
      this.onBlocked(reason);
    });
    model.on('unblocked', () => {
      this.blocked = undefined;
      this.onUnblocked();
    });
    model.on('close', (error) => {
      this.ended = true;
      // amqplib only half-closes its socket, which a silent peer would keep open for ever.
      socket.abort();
      this.endReason = error ? reasonOf(error) : 'it was closed';
      this.onEnd(this.endReason);
    });
  }

  async channel(): Promise<Channel> {
    return (await this.#model.createChannel()).on('error', ignore);
  }

  async confirmChannel(): Promise<ConfirmChannel> {
    return (await this.#model.createConfirmChannel()).on('error', ignore);
  }

  /**
   * Runs a command on a pooled AMQP channel that nothing else is using. The broker reports an error by closing the
   * channel, which would otherwise fail unrelated commands too.
   */
  async command<T>(run: (amqpChannel: Channel) => Promise<T>): Promise<T> {
    if (this.#commands < MAX_CONCURRENT_COMMANDS) this.#commands++;
    else await new Promise<void>((resolve) => this.#queued.push(resolve));
    try {
      const amqpChannel = this.#idleChannels.pop() ?? (await this.channel());
      const result = await run(amqpChannel);
      this.#idleChannels.push(amqpChannel);
      return result;
    } finally {
      const next = this.#queued.shift();
      if (next) next();
      else this.#commands--;
    }
  }

  /** A queue's counts, or nothing if there is no such queue. */
  async inspect(queue: string): Promise<Replies.AssertQueue | undefined> {
    try {
      return await this.command((amqpChannel) => amqpChannel.checkQueue(queue));
    } catch (error) {
      if (replyCode(error) === NOT_FOUND) return undefined;
      throw error;
    }
  }

  /**
   * Closes the connection, and destroys its socket if the broker does not answer in time. Close first any channel whose
   * last writes matter, since amqplib may still have them buffered.
   */
  async close(): Promise<void> {
    if (!this.ended) await settlesWithin(this.#model.close(), CLOSE_TIMEOUT_MS);
    this.#socket.abort();
  }
}

/** Closes an AMQP channel in bounded time, whatever state it is in. */
export async function closeChannel(amqpChannel: Channel): Promise<void> {
  await settlesWithin(amqpChannel.close(), CLOSE_TIMEOUT_MS);
}

async function handshake(node: BrokerNode, { name, tls }: DialOptions, signal: AbortSignal): Promise<ChannelModel> {
  const login = loginFor(node, tls);
  const socketOptions = {
    ...login.tls,
    signal,
    noDelay: true,
    credentials: login.credentials,
    clientProperties: { connection_name: name },
  };
  try {
    return await connect(node.address, socketOptions);
  } catch (error) {
    throw refusedToOpen(error) ? openFailure(node, await askWhyRefused(node, login, signal)) : error;
  }
}

/**
 * Discards an error. An amqplib `error` event with no listener would end the connection or the process, and the `close`
 * event that follows it is the one that is handled.
 */
export function ignore(): void {
  return undefined;
}
