import type { Transport, TransportOptions } from './transport.js';

/** Picks the transport that the broker's address asks for, and loads only that one. */
export async function createTransport(options: TransportOptions): Promise<Transport> {
  if (/^amqps?:\/\//i.test(options.broker)) {
    const { RabbitTransport } = await import('./rabbitmq/transport.js');
    return new RabbitTransport(options);
  }
  if (options.broker === ':memory:' || options.broker.startsWith('file:')) {
    const { EmbeddedTransport } = await import('./sql/transport.js');
    return new EmbeddedTransport(options);
  }
  // The address may hold a password, so it is not repeated.
  throw new TypeError(
    'The broker (CALLBUS_BROKER) must be "amqp://host", "amqps://host", "file:path/to/bus.db" or ":memory:".',
  );
}
