import amqp from 'amqplib';
import { onTestFinished } from 'vitest';
import { RabbitTransport } from '../../../src/transport/rabbitmq/transport.js';
import { collectingLogger, waitFor } from '../../support/index.js';

export const NAME = 'seam.Rabbit';
export const NORMAL = { interface: NAME, lane: 'normal' };

export const message = (text, more) => ({ id: text, ...NORMAL, body: Buffer.from(text), ...more });
export const numbers = (count) => Array.from({ length: count }, (_, index) => String(index));
export const texts = (deliveries) => deliveries.map(({ body }) => body.toString());
export const outcome = (promise) =>
  promise.then(
    () => 'stored',
    ({ code }) => code,
  );

/** A transport that is closed when the test ends. `logged(event)` gives the lines of its log with that event. */
export function unopened(options) {
  const { logger, lines } = collectingLogger();
  const transport = new RabbitTransport({ sendTimeout: 20_000, declare: true, now: Date.now, logger, ...options });
  onTestFinished(() => transport.close());
  return Object.assign(transport, { logged: (event) => lines.filter((line) => line.event === event) });
}

export async function opened(options) {
  const transport = unopened(options);
  await transport.open({ patient: false });
  return transport;
}

/** Consumes into `got`, acknowledging unless told to `hold`. */
export async function collect(transport, { source = NORMAL, prefetch = 100, hold = false } = {}) {
  const got = [];
  const consumer = await transport.consume(source, prefetch, (delivery) => {
    got.push(delivery);
    if (!hold) void delivery.settle({});
  });
  return { consumer, got, until: (count) => waitFor(() => got.length >= count && got) };
}

/** A plain amqplib channel in confirm mode, as an operator or a foreign program would use. */
export async function plain(url) {
  const connection = (await amqp.connect(url.split(',')[0], { noDelay: true })).on('error', () => {});
  onTestFinished(() => connection.close().catch(() => {}));
  return (await connection.createConfirmChannel()).on('error', () => {});
}

export async function parkedIn(transport, query = {}, limit = Infinity) {
  const entries = [];
  for await (const entry of transport.scanParked(query)) if (entries.push(entry) === limit) break;
  return entries;
}
