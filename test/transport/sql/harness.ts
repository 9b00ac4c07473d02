import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { onTestFinished } from 'vitest';
import { createTransport } from '../../../src/transport/create.js';
import { collectingLogger, tempDir, waitFor } from '../../support/index.js';

export const NAME = 'seam.Main';
export const NORMAL = { interface: NAME, lane: 'normal' };

/** A transport that is not open yet, and is closed when the test ends. `logged` holds its log. */
export async function unopened(place, options = {}) {
  const { logger, lines } = collectingLogger();
  const defaults = { sendTimeout: 20_000, declare: true, logger, now: Date.now };
  const transport = await createTransport({ ...defaults, ...place, ...options });
  onTestFinished(() => transport.close());
  return Object.assign(transport, { logged: lines });
}

export async function opened(place, options) {
  const transport = await unopened(place, options);
  await transport.open({ patient: false });
  return transport;
}

export const message = (text, fields) => ({ id: text, ...NORMAL, body: Buffer.from(text), ...fields });

export const parkedCall = (id, fields) => ({
  id,
  interface: NAME,
  method: 'run',
  body: Buffer.from(id),
  attempts: 1,
  failedAt: 1_700_000_000_000,
  error: { code: 'target_failed', message: 'It failed.' },
  ...fields,
});

export const numbers = (count) => Array.from({ length: count }, (_, index) => String(index));
export const texts = (deliveries) => deliveries.map(({ body }) => body.toString());
export const publishAll = (transport, all) => Promise.all(all.map((text) => transport.publish(message(text))));

/** Consumes into `got`. `until(n)` waits for n deliveries, and gives all so far. */
export async function collect(transport, { source = NORMAL, prefetch = 100, ack = false } = {}) {
  const got = [];
  const consumer = await transport.consume(source, prefetch, (delivery) => {
    got.push(Object.assign(delivery, { at: Date.now() }));
    if (ack) void delivery.settle({});
  });
  const until = (count) => waitFor(() => got.length >= count && got, { interval: 5, what: `${count} deliveries` });
  return { consumer, got, until };
}

/** All that waits in the normal lane, which is shown to be all by a marker that is published behind it. */
export async function drain(transport) {
  await transport.publish(message('marker'));
  const { consumer, got } = await collect(transport, { ack: true });
  await waitFor(() => texts(got).includes('marker'));
  await consumer.close();
  return texts(got).filter((text) => text !== 'marker');
}

export function listenTo(transport) {
  const heard = { replies: [], lost: 0 };
  transport.listen({
    onReply: (token, body) => heard.replies.push([token, body.toString()]),
    onLost: () => heard.lost++,
  });
  return heard;
}

/** Time for something that must not happen to happen. No condition can be waited on for that. */
export const quietSpell = () => sleep(150);

/** Source for a child process: it makes a transport, `t`, that is not open yet, and then runs `code`. */
export const program = (place, code) => [
  '--input-type=module',
  '-e',
  `import { pino } from 'pino';
   import { createTransport } from './dist/transport/create.js';
   const defaults = { sendTimeout: 20000, declare: true, now: Date.now, logger: pino({ level: 'silent' }) };
   const t = await createTransport({ ...defaults, ...${JSON.stringify(place)} });
   const open = () => t.open({ patient: false });
   const source = ${JSON.stringify(NORMAL)};
   const message = (text, fields) => ({ id: text, ...source, body: Buffer.from(text), ...fields });
   ${code}`,
];

/** A place in a new file, whose `path` is given too. */
export function freshFile() {
  const path = join(tempDir(), 'bus.db');
  return { path, broker: `file:${path}`, namespace: 'test' };
}

export const rowsIn = (transport, table) =>
  transport.sharedDatabase.database.db.prepare(`SELECT count(*) FROM ${table}`).pluck().get();
