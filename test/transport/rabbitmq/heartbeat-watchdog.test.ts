import { Socket } from 'node:net';
import { expect, onTestFinished, test, vi } from 'vitest';
import { startHeartbeatWatchdog } from '../../../src/transport/rabbitmq/connection/heartbeat-watchdog.js';

test.each([100, 5000, 9900, 10_100])('a broker that falls silent at %i ms is given up two heartbeats later', (last) => {
  vi.useFakeTimers();
  onTestFinished(() => void vi.useRealTimers());
  const socket = new Socket().on('error', () => {});
  const bytesRead = vi.spyOn(socket, 'bytesRead', 'get').mockReturnValue(0);
  startHeartbeatWatchdog(socket, 10);

  vi.advanceTimersByTime(last);
  bytesRead.mockReturnValue(8);
  vi.advanceTimersByTime(19_999);
  expect(socket.destroyed).toBe(false);
  vi.advanceTimersByTime(1001);
  expect(socket.destroyed).toBe(true);
});
