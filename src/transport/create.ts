import type { Transport, TransportOptions } from './transport.js';

/** Picks the transport that the broker's address asks for, and loads only that one. */
export async function createTransport(options: TransportOptions): Promise<Transport> {
  if (/^amqps?:\/\//i.test(options.broker)) {
    const { RabbitTransport } = await import('./rabbitmq/transport.js');
    return new RabbitTransport(options);
  }
  if (options.broker === ':memory:' || options.broker.startsWith('file:')) {
    const [{ SqlTransport }, { SqliteQueueStore }] = await Promise.all([
      import('./sql/transport.js'),
      import('./sql/sqlite/store.js'),
    ]);
    return new SqlTransport(new SqliteQueueStore(options), options);
  }
  // The address may hold a password, so it is not repeated.
  throw new TypeError(
    'The broker (CALLBUS_BROKER) must be "amqp://host", "amqps://host", "file:path/to/bus.db" or ":memory:".',
  );
}
