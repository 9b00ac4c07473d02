import { deleteNamespace, freshNamespace } from '../support/namespaces.js';
import { startRabbit } from '../support/rabbit-node.js';
import { startProxy } from '../support/tcp-proxy.js';
import { openDatabase } from './database.js';
import { cut, kill } from './faults.js';
import { Chaos } from './workload.js';

/**
 * The site of the `ledger` scenario: a private RabbitMQ node and a private PostgreSQL, with callbus's default timeouts.
 * Given a `broker`, it uses that instead, and shortens the timeouts so that the run can be brief.
 */
export async function openLedger({ broker, defer }) {
  const namespace = freshNamespace('chaos');
  const database = await openDatabase(defer);
  const node = broker ? undefined : await startRabbit();
  defer(() => (node ? node.close() : deleteNamespace(broker, namespace, [Chaos.name])));
  const direct = { broker: broker ?? node.url, store: database.url, namespace };

  const toBroker = await startProxy(direct.broker.split(',')[0]);
  defer(() => toBroker.close());
  const sendTimeout = node ? 10_000 : 1000;
  const brief = [kill('worker'), kill('producer'), cut([toBroker]), database.cut];
  const long = database.kill(sendTimeout + 500);

  return {
    ...database.site,
    direct,
    connectionFor: (n) => ({ broker: toBroker.url, store: database.urlFor(n), namespace, sendTimeout }),
    tracks: node
      ? [{ faults: [...Array(3).fill([...brief, database.kill(0)]), long].flat(), rounds: 2 }]
      : [{ faults: [...brief, long], rounds: 1 }],
  };
}
