import { setTimeout as sleep } from 'node:timers/promises';
import { replyCode, RESOURCE_LOCKED } from './errors.js';
import type { Session } from './session.js';

export const LOCK_TIMEOUT_MS = 30_000;

/**
 * Takes a lock, and resolves to false if others keep it for too long. A lock is an exclusive queue: only one connection can
 * declare it, and it goes when it is deleted or that connection ends.
 */
export async function takeLock(session: Session, name: string): Promise<boolean> {
  const deadline = performance.now() + LOCK_TIMEOUT_MS;
  const options = { exclusive: true, durable: false, arguments: { 'x-queue-type': 'classic' } };
  while (performance.now() < deadline) {
    try {
      await session.command((amqpChannel) => amqpChannel.assertQueue(name, options));
      return true;
    } catch (error) {
      if (replyCode(error) !== RESOURCE_LOCKED) throw error;
      await sleep(20 + Math.random() * 80);
    }
  }
  return false;
}
