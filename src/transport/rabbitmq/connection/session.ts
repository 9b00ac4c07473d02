import type { Socket } from 'node:net';
import { connect } from 'amqplib';
import type { Channel, ChannelModel, ConfirmChannel, Replies } from 'amqplib';
import { formatDuration } from '../../../call/duration.js';
import { CallError } from '../../../call/errors.js';
import { settlesWithin } from '../../../util/timers.js';
import type { TlsOptions } from '../../transport.js';
import { closedError, loginRefusal, NOT_FOUND, openFailure, reasonOf, refusedToOpen, replyCode } from './errors.js';
import { endOnSilence } from './heartbeat-watchdog.js';
import { loginFor } from './login.js';
import { askWhyRefused } from './open-refusal.js';
import type { BrokerNode } from './urls.js';

const HANDSHAKE_TIMEOUT = 5000;
/** How long a broker is given to answer while something is being closed. */
export const CLOSE_TIMEOUT = 2000;
const COMMANDS_AT_ONCE = 8;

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
  readonly #spare: Channel[] = [];
  readonly #queued: (() => void)[] = [];
  #commands = 0;

  /** Tries each node once, in order. It rejects at once with a `Refusal` if a node gives one. */
  static async dial(options: DialOptions, signal: AbortSignal): Promise<Session> {
    const failures: string[] = [];
    for (const node of options.nodes) {
      if (signal.aborted) break;
      const socket = new AbortController();
      const giveUp = (): void => socket.abort();
      const timer = setTimeout(giveUp, HANDSHAKE_TIMEOUT);
      signal.addEventListener('abort', giveUp);
      try {
        return new Session(node, await handshake(node, options, socket.signal), socket);
      } catch (error) {
        const refusal = loginRefusal(node, error);
        if (refusal) throw refusal;
        const reason = socket.signal.aborted ? `no answer in ${formatDuration(HANDSHAKE_TIMEOUT)}` : reasonOf(error);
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

  private constructor(node: BrokerNode, model: ChannelModel, socket: AbortController) {
    this.node = node;
    this.#model = model;
    this.#socket = socket;
    const { stream, heartbeat = 0 } = model.connection as { stream?: Socket; heartbeat?: number };
    if (stream) {
      corkEachTick(stream);
      endOnSilence(stream, heartbeat);
    }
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

  /** Runs a command on an AMQP channel that nothing else is using, since a refusal closes the channel. */
  async command<T>(run: (amqpChannel: Channel) => Promise<T>): Promise<T> {
    if (this.#commands < COMMANDS_AT_ONCE) this.#commands++;
    else await new Promise<void>((resolve) => this.#queued.push(resolve));
    try {
      const amqpChannel = this.#spare.pop() ?? (await this.channel());
      const result = await run(amqpChannel);
      this.#spare.push(amqpChannel);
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

  /** Ends the connection, politely if the broker answers in time. Close first any channel whose last writes matter. */
  async close(): Promise<void> {
    if (!this.ended) await settlesWithin(this.#model.close(), CLOSE_TIMEOUT);
    this.#socket.abort();
  }
}

/** Closes an AMQP channel in bounded time, whatever state it is in. */
export async function closeChannel(amqpChannel: Channel): Promise<void> {
  await settlesWithin(amqpChannel.close(), CLOSE_TIMEOUT);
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

/** amqplib writes each message by itself. Gathering a tick's writes saves a system call for all but one of them. */
function corkEachTick(stream: Socket): void {
  const write = stream.write.bind(stream);
  const uncork = (): void => stream.uncork();
  stream.write = (frames: Uint8Array | string): boolean => {
    if (stream.writableCorked === 0) {
      stream.cork();
      process.nextTick(uncork);
    }
    return write(frames);
  };
}

/** An unheard amqplib `error` would end the connection or the process; the `close` that follows it is what counts. */
export function ignore(): void {
  return undefined;
}
