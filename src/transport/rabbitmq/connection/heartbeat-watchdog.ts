import type { Socket } from 'node:net';

const MAX_SILENT_HEARTBEATS = 2;
const CHECKS_PER_HEARTBEAT = 10;

/**
 * Destroys a socket that has received nothing for two heartbeat intervals (`heartbeat` is in seconds; 0 turns it off).
 * amqplib checks only once in each interval, so it takes up to three: with the default, a half-open connection would
 * stop all work for 30 s.
 *
 * It counts timer ticks and not elapsed time, so that a blocked event loop is not mistaken for a silent broker.
 */
export function startHeartbeatWatchdog(socket: Socket, heartbeat: number): void {
  if (heartbeat === 0) return;
  let { bytesRead } = socket;
  let silentChecks = 0;
  const check = (): void => {
    silentChecks = socket.bytesRead === bytesRead ? silentChecks + 1 : 0;
    bytesRead = socket.bytesRead;
    if (silentChecks >= MAX_SILENT_HEARTBEATS * CHECKS_PER_HEARTBEAT) socket.destroy(new Error('Heartbeat timeout'));
  };
  const timer = setInterval(check, (heartbeat * 1000) / CHECKS_PER_HEARTBEAT).unref();
  socket.once('close', () => clearInterval(timer));
}
