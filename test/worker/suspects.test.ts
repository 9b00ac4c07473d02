import { contract, implement, method } from 'callbus';
import { expect, test } from 'vitest';
import { describeRabbit, tcpProxy, waitFor } from '../support/index.js';
import { plain } from '../transport/rabbitmq/harness.js';
import { latch, serve } from './harness.js';

const Innocent = contract('suspects.Innocent', { run: method({}) });

describeRabbit('a suspect that one more crash would park', (site) => {
  test('is not parked for a connection that was cut while it was on its way', async () => {
    const place = await site.fresh();
    const proxy = await tcpProxy(place.broker);
    let runs = 0;
    const services = [implement(Innocent, { run: () => void runs++ })];
    const { lines } = await serve({ fresh: () => ({ ...place, broker: proxy.url }) }, services);
    const logged = (name) => lines.filter(({ event, reason }) => (reason ?? event) === name).length;

    proxy.blackHole();
    const [operator, queue] = [await plain(place.broker), `${place.namespace}:suspect:${Innocent.name}`];
    const body = Buffer.from(JSON.stringify({ id: 'innocent', interface: Innocent.name, method: 'run' }));
    operator.sendToQueue(queue, body, { headers: { 'callbus-strikes': 4 } });
    await operator.waitForConfirms();
    await waitFor(() => proxy.swallowed >= body.length);
    proxy.cut();
    await proxy.restore();

    await waitFor(() => runs + logged('call_parked') > 0);
    expect([runs, logged('redelivered'), logged('call_parked')]).toEqual([1, 1, 0]);
  });

  test('is replayed if another worker parked it because its holder was cut off', async () => {
    const place = await site.fresh();
    const proxy = await tcpProxy(place.broker);
    const gate = latch();
    let runs = 0;
    const services = [implement(Innocent, { run: () => (runs++, gate.opened) })];
    await serve({ fresh: () => ({ ...place, broker: proxy.url }) }, services);
    const [operator, queue] = [await plain(place.broker), `${place.namespace}:suspect:${Innocent.name}`];
    const body = Buffer.from(JSON.stringify({ id: 'innocent', interface: Innocent.name, method: 'run' }));
    operator.sendToQueue(queue, body, { headers: { 'callbus-strikes': 4 } });
    await waitFor(() => runs === 1);

    const { bus } = await serve({ fresh: () => place }, services);
    await proxy.refuse();
    await waitFor(async () => (await bus.dead.get('innocent')).error.code === 'crashed');
    gate.open();
    await proxy.restore();
    await waitFor(async () => runs === 2 && (await bus.dead.count()) === 0);
  });
});
