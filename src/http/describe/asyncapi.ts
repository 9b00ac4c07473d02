import type { JsonSchema } from '../../contract/json-schema.js';
import { Components } from './components.js';
import { anyOf, argumentsSchema, faultSchemas, successSchema } from './method-schemas.js';
import { eventsAmong, UniqueNames, proseOf, versionOf, type OfferedMethod, type OfferedService } from './offer.js';
import { component, object, TEXT, WIRE_SCHEMAS, enumOf } from './shapes.js';

const bindingVersion = '0.3.0';
const REPLIES = 'replies';

/** AsyncAPI can point only into headers and payloads, so it calls AMQP's own properties headers. */
const CORRELATED = { correlationId: { description: 'An AMQP property.', location: '$message.header#/correlation_id' } };
const REPLY_TO = {
  description: 'An AMQP property. Without it nothing is answered.',
  location: '$message.header#/reply_to',
};

/** The host is a placeholder, so that the document does not reveal the broker's address. */
const SERVER = {
  host: '{host}',
  protocol: 'amqp',
  protocolVersion: '0.9.1',
  variables: { host: { description: 'The host and port of RabbitMQ.', default: 'localhost:5672' } },
};

/** The body of `GET /asyncapi.json`. The application that it describes is the workers, which receive the calls. */
export function asyncApi(services: readonly OfferedService[], namespace: string): object {
  const components = new Components('draft-07', WIRE_SCHEMAS);
  const names = new UniqueNames();
  const replies: Record<string, object> = {};
  const channels = new Map<string, object>();
  const operations: Record<string, object> = {};
  channels.set(names.reserve(REPLIES), {
    address: null,
    description: "A queue of the caller's own.",
    messages: replies,
  });

  for (const { contract, methods } of services) {
    const channel = names.reserve(contract.name);
    const messages: Record<string, object> = {};
    for (const method of methods) {
      const id = names.reserve(method.fullName);
      messages[id] = { name: method.fullName, ...CORRELATED, payload: callSchema(contract.name, method, components) };
      replies[id] = { name: `${method.fullName}.reply`, ...CORRELATED, payload: replySchema(method, components) };
      operations[id] = {
        action: 'receive',
        ...proseOf(method),
        ...messageRefs(channel, id),
        bindings: { amqp: { deliveryMode: 2, mandatory: true, bindingVersion } },
        reply: { address: REPLY_TO, ...messageRefs(REPLIES, id) },
      };
    }
    const bindings = exchangeBindings(namespace);
    channels.set(channel, { address: contract.name, description: contract.description, messages, bindings });
  }

  for (const { contract, methods } of services) {
    const events = eventsAmong(methods);
    if (events.length === 0) continue;
    const channel = names.reserve(`events.${contract.name}`);
    const messages: Record<string, object> = {};
    for (const method of events) {
      const id = names.reserve(`events.${method.fullName}`);
      messages[id] = { name: method.fullName, payload: callSchema(contract.name, method, components) };
      // An event with no subscriber is no failure, so it is not mandatory.
      const bindings = { amqp: { deliveryMode: 2, mandatory: false, bindingVersion } };
      operations[id] = { action: 'receive', ...proseOf(method), ...messageRefs(channel, id), bindings };
    }
    const description = `Events, which every subscriber gets. For high priority, the routing key is \`high:${contract.name}\`.`;
    channels.set(channel, {
      address: contract.name,
      description,
      messages,
      bindings: exchangeBindings(`${namespace}:events`),
    });
  }

  const content = { channels: Object.fromEntries(channels), operations, components: { schemas: components.schemas } };
  return {
    asyncapi: '3.0.0',
    info: {
      title: `${namespace} workers`,
      version: versionOf(content),
      description:
        'How to make calls and publish events where the broker is RabbitMQ. Publish with confirms, and wait for each.',
    },
    defaultContentType: 'application/json',
    servers: { rabbitmq: SERVER },
    ...content,
  };
}

function exchangeBindings(name: string): object {
  const exchange = { name, type: 'direct', durable: true, autoDelete: false };
  return { amqp: { is: 'routingKey', exchange, bindingVersion } };
}

function messageRefs(channel: string, message: string): object {
  const $ref = `#/channels/${channel}`;
  return { channel: { $ref }, messages: [{ $ref: `${$ref}/messages/${message}` }] };
}

function callSchema(interfaceName: string, { name, signatures }: OfferedMethod, components: Components): JsonSchema {
  const args = argumentsSchema(signatures, components);
  return {
    allOf: [component('Descriptor'), object({ interface: enumOf([interfaceName]), method: enumOf([name]), args })],
  };
}

function replySchema({ signatures }: OfferedMethod, components: Components): JsonSchema {
  const envelope = (ok: boolean): Record<string, JsonSchema> => ({
    v: { type: 'integer', const: 1 },
    id: TEXT,
    ok: { type: 'boolean', const: ok },
  });
  const error = anyOf([component('UndeclaredFailure'), ...faultSchemas({ message: TEXT }, signatures, components)]);
  return { oneOf: [successSchema(envelope(true), signatures, components), object({ ...envelope(false), error })] };
}
