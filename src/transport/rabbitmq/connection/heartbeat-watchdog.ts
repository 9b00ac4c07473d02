import type { Socket } from 'node:net';

const SILENT_HEARTBEATS = 2;
const LOOKS_PER_HEARTBEAT = 10;

/**
 * Destroys a socket that has brought nothing for two heartbeats (in seconds; 0 for none). amqplib looks only once a
 * heartbeat, so it takes up to three: with the default, a half-open connection would stop all work for 30 s.
 *
 * It counts looks and not time, so that a blocked event loop is not taken for a silent broker.
 */
export function endOnSilence(socket: Socket, heartbeat: number): void {
  if (heartbeat === 0) return;
  let { bytesRead } = socket;
  let silentLooks = 0;
  const look = (): void => {
    silentLooks = socket.bytesRead === bytesRead ? silentLooks + 1 : 0;
    bytesRead = socket.bytesRead;
    if (silentLooks >= SILENT_HEARTBEATS * LOOKS_PER_HEARTBEAT) socket.destroy(new Error('Heartbeat timeout'));
  };
  const timer = setInterval(look, (heartbeat * 1000) / LOOKS_PER_HEARTBEAT).unref();
  socket.once('close', () => clearInterval(timer));
}
