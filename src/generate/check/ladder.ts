import { LEVELS } from '../../transport/rabbitmq/ladder.js';
import { Link } from '../../transport/rabbitmq/link.js';
import { Topology } from '../../transport/rabbitmq/topology.js';
import { parseNodes } from '../../transport/rabbitmq/urls.js';
import type { TransportOptions } from '../../transport/transport.js';

/** How many messages RabbitMQ's delay ladder holds, of whatever interface. It declares and consumes nothing. */
export async function countLadder(options: TransportOptions): Promise<number> {
  const topology = new Topology(options.namespace);
  const { bindings } = topology.delayed(topology.dead, LEVELS - 1);
  const rungs = bindings.flatMap(({ to }) => (to.kind === 'queue' && 'x-message-ttl' in to.arguments ? [to.name] : []));
  const link = new Link('consuming', parseNodes(options.broker), options);
  try {
    await link.open(false);
    const { session } = await link.ready(options.sendTimeout);
    let count = 0;
    // From the top, as messages travel, so that one on its way down is not missed.
    for (const rung of rungs.reverse()) count += (await session.inspect(rung))?.messageCount ?? 0;
    return count;
  } finally {
    await link.close();
  }
}
