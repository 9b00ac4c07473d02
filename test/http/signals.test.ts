import { context, propagation, SpanKind, SpanStatusCode, trace } from '@opentelemetry/api';
import { InMemorySpanExporter, NodeTracerProvider, SimpleSpanProcessor } from '@opentelemetry/sdk-trace-node';
import { connect, contract, currentCall, defineApp, implement, method, param, startWorker, t } from 'callbus';
import { expect, onTestFinished, test } from 'vitest';
import { startHttp } from '../../src/http/server.js';
import { ProducerBus } from '../../src/client/producer-bus.js';
import { collectingLogger, describeEachBroker, describeRabbit, embeddedSite } from '../support/index.js';
import { tcpProxy, waitFor } from '../support/index.js';
import { client } from './harness.js';

const Shop = contract('signals.Shop', {
  order: method({ params: [param('card', t.String(), { sensitive: true })], aliases: ['buy'] }),
  price: method({ returns: t.Integer() }),
  mail: method({}),
});
const Idle = contract('signals.Idle', { nap: method({}) });
const CARD = '4111-1111-1111-1111';
const TRACE = '0af7651916cd43dd8448eb211c80319c';
const traceparent = `00-${TRACE}-b7ad6b7169203331-01`;

/** An order fails once; then it asks for the price, and sends a mail. `mails` has each mail's headers. */
async function shop(place) {
  const { logger } = collectingLogger();
  const bus = await connect({ ...place, logger });
  onTestFinished(() => bus.close());
  const options = { bus, contracts: [Shop, Idle], tokens: [], host: '127.0.0.1', port: 0, logger, api: true };
  const server = await startHttp(options);
  onTestFinished(() => server.close());
  const mails = [];
  const target = (scope) => ({
    async order(card) {
      if (currentCall().attempt === 1) throw new Error(`The bank is down for ${card}.`);
      await scope.bus.client(Shop).price();
      trace.getTracer('test').startSpan('own work').end();
      scope.send(Shop, (one) => one.mail());
    },
    price: () => 5,
    mail: () => void mails.push(currentCall().headers),
  });
  const services = [implement(Shop, target, { retry: { delay: 1 } })];
  const worker = await startWorker(defineApp({ services }), { bus, logger });
  onTestFinished(() => worker.stop());
  const metrics = async () => (await (await fetch(`${server.url}/metrics`)).text()).split('\n');
  return { bus, mails, metrics, ...client(server.url) };
}

function recordSpans() {
  const exporter = new InMemorySpanExporter();
  new NodeTracerProvider({ spanProcessors: [new SimpleSpanProcessor(exporter)] }).register();
  onTestFinished(() => [trace, context, propagation].forEach((api) => api.disable()));
  return () => exporter.getFinishedSpans();
}

describeEachBroker('signals', (site) => {
  test('one trace goes from HTTP through the queue, each attempt and the nested calls', async () => {
    const place = await site.fresh();
    const { post } = await shop(place);
    const spans = recordSpans();
    const { json } = await post('/v1/services/signals.Shop/order', [CARD], { traceparent });
    await waitFor(() => spans().some(({ name }) => name === 'process signals.Shop.mail'));

    const byId = new Map(spans().map((span) => [span.spanContext().spanId, span]));
    const pathOf = (span) => (span ? [...pathOf(byId.get(span.parentSpanContext.spanId)), span.name] : []);
    const sent = 'POST /v1/services/:interface/:method > send order';
    const ran = `${sent} > process order`;
    expect(
      spans()
        .map((span) => pathOf(span).join(' > ').replaceAll('signals.Shop.', ''))
        .sort(),
    ).toEqual(
      [
        'POST /v1/services/:interface/:method',
        ...[sent, `${sent} > queue order`, `${sent} > queue order`, ran, ran, `${ran} > own work`],
        ...['price', 'mail'].flatMap((name) =>
          ['', ` > queue ${name}`, ` > process ${name}`].map((tail) => `${ran} > send ${name}${tail}`),
        ),
      ].sort(),
    );
    expect(new Set(spans().map((span) => span.spanContext().traceId))).toEqual(new Set([TRACE]));

    const attempts = spans().filter(({ name }) => name === 'process signals.Shop.order');
    expect(attempts.map(({ status }) => status.code)).toEqual([SpanStatusCode.ERROR, SpanStatusCode.UNSET]);
    expect(attempts[0].kind).toBe(SpanKind.CONSUMER);
    expect(attempts[0].attributes).toMatchObject({
      'messaging.system': site.kind === 'rabbitmq' ? 'rabbitmq' : 'callbus',
      'messaging.operation.type': 'process',
      'messaging.destination.name': `${place.namespace}.signals.Shop`,
      'messaging.message.id': json.id,
      'callbus.attempt': 1,
      'error.type': 'target_failed',
    });
    const said = JSON.stringify(
      spans().map(({ name, attributes, status, events }) => [name, attributes, status, events]),
    );
    expect(said).toContain('The bank is down');
    expect(said).not.toContain(CARD);
  });

  test('metrics count calls by contract, and no message makes a label', async () => {
    const { bus, mails, metrics } = await shop(await site.fresh('stranger'));
    const { transport } = ProducerBus.producerOf(bus);
    await bus.sendDescriptor({ interface: Shop.name, method: 'buy', args: [CARD] });
    await bus.sendDescriptor({ interface: 'stranger', method: 'knock' });
    await bus.send(Idle, (idle) => idle.nap());
    const body = Buffer.from('{"interface":"stranger","method":"knock"}');
    await transport.publish({ id: 'raw', interface: Shop.name, lane: 'normal', body });
    await waitFor(async () => mails.length === 1 && (await bus.dead.count()) === 1);

    const order = 'interface="signals.Shop",method="order"';
    const lines = await metrics();
    expect(lines).toEqual(
      expect.arrayContaining([
        `callbus_calls_sent_total{${order}} 1`,
        'callbus_calls_sent_total{interface="signals.Shop",method="mail"} 1',
        'callbus_calls_sent_total{interface="(unknown)",method="(unknown)"} 1',
        `callbus_calls_handled_total{${order},outcome="retried"} 1`,
        `callbus_calls_handled_total{${order},outcome="succeeded"} 1`,
        'callbus_calls_handled_total{interface="(unknown)",method="(unknown)",outcome="parked"} 1',
        `callbus_attempt_duration_seconds_count{${order}} 2`,
        `callbus_queue_time_seconds_count{${order}} 2`,
        'callbus_queue_depth{interface="signals.Idle",state="waiting"} 1',
        'callbus_consumers{interface="signals.Idle"} 0',
        'callbus_consumers{interface="signals.Shop"} 1',
        `callbus_parked_calls{namespace="${bus.namespace}"} 1`,
        'callbus_ready 1',
      ]),
    );
    expect(lines.join()).not.toMatch(/stranger|knock|buy/);
  });

  test('time in queue counts from when the producer stored the call', async () => {
    const place = await site.fresh();
    const anHourAgo = await connect({ ...place, now: () => Date.now() - 3_500_000 });
    onTestFinished(() => anHourAgo.close());
    await anHourAgo.send(Shop, (one) => one.mail());
    const { metrics } = await shop(place);
    const sum = (lines) => lines.find((line) => /^callbus_queue_time_seconds_sum.*"mail"/.test(line))?.split(' ')[1];
    expect(Number(await waitFor(async () => sum(await metrics())))).toBeGreaterThanOrEqual(3500);
  });
});

test('with no SDK, a trace is handed on as it came, and a call without one gets no headers', async () => {
  const { post, mails } = await shop(await embeddedSite.fresh());
  await post('/v1/services/signals.Shop/order', [CARD], { traceparent, tracestate: 'a=1' });
  await waitFor(() => mails.length === 1);
  await post('/v1/services/signals.Shop/order', [CARD], { traceparent: 'nonsense' });
  await waitFor(() => mails.length === 2);
  expect(mails).toEqual([{ traceparent, tracestate: 'a=1' }, {}]);
});

describeRabbit('metrics through an outage', (site) => {
  test('leave out what the broker cannot say, and count the reconnections', async () => {
    const place = await site.fresh();
    const proxy = await tcpProxy(place.broker);
    const { bus, metrics } = await shop({ ...place, broker: proxy.url });
    expect(await metrics()).toContain('callbus_reconnections_total 0');
    proxy.refuse();
    proxy.cut();
    await waitFor(() => !bus.health().ok);
    const during = await metrics();
    expect(during).toContain('callbus_ready 0');
    expect(during.filter((line) => line.startsWith('callbus_queue_depth'))).toEqual([]);
    proxy.restore();
    await waitFor(async () => (await metrics()).includes('callbus_reconnections_total 2'));
  });
});
