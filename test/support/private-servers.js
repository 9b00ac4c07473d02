// Keeps a private RabbitMQ and PostgreSQL up until SIGTERM or SIGINT, so that many test runs can share them.
// Usage: node test/support/private-servers.js [broker] [store]
import { startPostgres } from './postgres-server.js';
import { startRabbit } from './rabbit-node.js';

const starters = { broker: startRabbit, store: startPostgres };
const wanted = process.argv.length > 2 ? process.argv.slice(2) : Object.keys(starters);
if (!wanted.every((name) => Object.hasOwn(starters, name))) {
  console.error('Usage: node test/support/private-servers.js [broker] [store]');
  process.exit(2);
}

const signalled = new Promise((resolve) => process.on('SIGTERM', resolve).on('SIGINT', resolve));
console.log(`# pid ${process.pid}; stop the servers with: kill ${process.pid}`);

const starts = await Promise.allSettled(
  Object.entries(starters).map(([name, start]) => (wanted.includes(name) ? start() : undefined)),
);
const [broker, store] = starts.map((start) => start.value);
const failure = starts.find((start) => start.status === 'rejected');
if (failure) {
  console.error(failure.reason);
  process.exitCode = 1;
} else {
  console.log(`export CALLBUS_TEST_BROKER=${broker?.url ?? 'none'} CALLBUS_TEST_STORE=${store?.url ?? 'none'}`);
  await signalled;
}
await Promise.all([broker?.close(), store?.close()]);
