import type { QueueStore } from './sql/queue-store.js';
import type { Transport, TransportOptions } from './transport.js';

/** Picks the transport that the broker's address asks for, and loads only that one. */
export async function createTransport(options: TransportOptions): Promise<Transport> {
  const { broker } = options;
  if (typeof broker !== 'string' || /^postgres(ql)?:\/\//i.test(broker)) {
    const { PostgresQueueStore } = await import('./sql/postgres/store.js');
    return sqlTransport(new PostgresQueueStore(options), options);
  }
  if (/^amqps?:\/\//i.test(broker)) {
    const { RabbitTransport } = await import('./rabbitmq/transport.js');
    return new RabbitTransport({ ...options, broker });
  }
  if (broker === ':memory:' || broker.startsWith('file:')) {
    const { SqliteQueueStore } = await import('./sql/sqlite/store.js');
    return sqlTransport(new SqliteQueueStore({ ...options, broker }), options);
  }
  // The address may hold a password, so it is not repeated.
  throw new TypeError(
    'The broker (CALLBUS_BROKER) must be "postgres://host/database", "amqp://host", "amqps://host", ' +
      '"file:path/to/bus.db" or ":memory:".',
  );
}

async function sqlTransport(store: QueueStore, options: TransportOptions): Promise<Transport> {
  const { SqlTransport } = await import('./sql/transport.js');
  return new SqlTransport(store, options);
}
