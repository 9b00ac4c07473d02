import { randomUUID } from 'node:crypto';

let stamped = 0;
let stamp = '';

/**
 * A version 7 UUID, so that ids sort by time and a ledger's index grows at its end. The random part is Node's own,
 * which comes from a pool and costs a tenth of what the libraries take.
 */
export function newId(): string {
  const now = Date.now();
  if (now !== stamped) {
    const hex = now.toString(16).padStart(12, '0');
    [stamped, stamp] = [now, `${hex.slice(0, 8)}-${hex.slice(8)}-7`];
  }
  return stamp + randomUUID().slice(15);
}
