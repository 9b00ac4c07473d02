import type { Socket } from 'node:net';
import type { ChannelModel } from 'amqplib';
import { startHeartbeatWatchdog } from './heartbeat-watchdog.js';

/**
 * Adds write batching and the heartbeat watchdog to a connection's socket. amqplib neither accepts a socket nor offers
 * its own, so this reads two of its internal fields. Without them the connection still works, only more slowly, and
 * test/transport/rabbitmq/amqplib.test.ts fails.
 */
export function tuneSocket({ connection }: ChannelModel): void {
  const { stream, heartbeat = 0 } = connection as { stream?: Socket; heartbeat?: number };
  if (!stream) return;
  corkEachTick(stream);
  startHeartbeatWatchdog(stream, heartbeat);
}

/** amqplib writes each message by itself. Corking this one socket until the next tick sends them in one system call. */
function corkEachTick(socket: Socket): void {
  const write = socket.write.bind(socket) as (...args: unknown[]) => boolean;
  const uncork = (): void => socket.uncork();
  socket.write = (...args: unknown[]): boolean => {
    if (socket.writableCorked === 0) {
      socket.cork();
      process.nextTick(uncork);
    }
    return write(...args);
  };
}
