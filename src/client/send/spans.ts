import { context, propagation, SpanKind, trace, type Attributes } from '@opentelemetry/api';
import { inSpan } from '../../call/tracing.js';
import type { Transport } from '../../transport/transport.js';
import type { Descriptor } from '../../wire/descriptor/descriptor.js';

/** OpenTelemetry has a name for RabbitMQ. Queues in a database are callbus's own. */
const MESSAGING_SYSTEMS: Record<Transport['kind'], string> = {
  rabbitmq: 'rabbitmq',
  embedded: 'callbus',
  postgres: 'callbus',
};

/** Which bus a span is about. */
export interface SpanBus {
  readonly kind: Transport['kind'];
  readonly namespace: string;
}

/** A call in the words of OpenTelemetry's messaging conventions. Arguments are never among them. */
export function attributesOf(
  operation: 'send' | 'process',
  call: Descriptor,
  { kind, namespace }: SpanBus,
): Attributes {
  return {
    'messaging.system': MESSAGING_SYSTEMS[kind],
    'messaging.operation.name': operation,
    'messaging.operation.type': operation,
    'messaging.destination.name': `${namespace}.${call.interface}`,
    'messaging.message.id': call.id,
    'messaging.message.conversation_id': call.correlationId ?? call.id,
    'callbus.interface': call.interface,
    'callbus.method': call.method,
    'callbus.mode': call.mode,
  };
}

/** Runs `send` under a span, with the headers that tell a worker of it. For a request it lasts until the reply. */
export function traceSend<T>(
  call: Descriptor,
  bus: SpanBus,
  send: (headers: Record<string, string>) => Promise<T>,
): Promise<T> {
  const headers = { ...call.headers };
  const parent = trace.getActiveSpan() ? context.active() : propagation.extract(context.active(), headers);
  const options = { kind: SpanKind.PRODUCER, attributes: attributesOf('send', call, bus) };
  return inSpan(`send ${call.interface}.${call.method}`, options, parent, (_span, inside) => {
    propagation.inject(inside, headers);
    return send(headers);
  });
}
