import { LEVELS } from '../../src/transport/rabbitmq/topology/ladder.js';
import { Topology } from '../../src/transport/rabbitmq/topology/topology.js';
import { LANES } from '../../src/transport/transport.js';

/** All that callbus may declare for one interface, in the form of topology.json. */
export function topologyOf(namespace, interfaceName) {
  const topology = new Topology(namespace);
  const found = { exchanges: {}, queues: {}, bindings: {} };
  for (const lane of LANES) {
    for (const { from, to, pattern } of topology.delayed(topology.direct(interfaceName, lane), LEVELS - 1).bindings) {
      for (const { kind, name, type, arguments: args } of [from, to]) {
        found[`${kind}s`][name] = { type, arguments: args };
      }
      found.bindings[`${from.name} > ${to.kind} ${to.name}`] = pattern;
    }
  }
  return found;
}
