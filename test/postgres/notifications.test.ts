import { contract, implement, method } from 'callbus';
import { expect, onTestFinished, test, vi } from 'vitest';
import { MessageRows } from '../../src/transport/sql/postgres/messages.js';
import { connected } from '../client/harness.js';
import { query, waitFor } from '../support/index.js';
import { jobs, names, send } from '../worker/jobs.js';
import { clientOf, countOf, describeOwnServer, listenersOf, request, resultsOf, working } from './harness.js';

const Other = contract('notifications.Other', { run: method({}) });

/** Counts the notifications on the bus's channel. They arrive in order, so a marker shows that all have. */
async function notificationCounter(url) {
  const client = await clientOf(url);
  const payloads = [];
  client.on('notification', ({ payload }) => payloads.push(payload));
  await client.query('listen "callbus:"');
  return async () => {
    await query(url, `notify "callbus:", 'marker'`);
    await waitFor(() => payloads.includes('marker'));
    return payloads.indexOf('marker');
  };
}

describeOwnServer('notifications', (site) => {
  test('reach one connection for each process, whatever it consumes and awaits', async () => {
    const broker = await site.database();
    const bus = await connected({ broker });
    await send(bus, 'sent');
    expect(await listenersOf(broker)).toEqual([]);
    await working({ bus }, jobs().service);
    await working({ bus }, implement(Other, { run() {} }));
    await Promise.all([request(bus, 'asked'), bus.client(Other).run()]);
    await waitFor(async () => (await listenersOf(broker)).length > 0);
    expect(await listenersOf(broker)).toHaveLength(1);
  });

  test('are made up for by polling while that connection is killed, and then wake the worker again', async () => {
    const broker = await site.database();
    const { service, started } = jobs();
    await working({ broker }, service);
    const bus = await connected({ broker });
    const killed = await waitFor(async () => (await listenersOf(broker))[0]);

    // The pool keeps its connections, but no new one can be made to listen.
    const allowConnections = (allow) =>
      query(site.server.url, `alter database ${new URL(broker).pathname.slice(1)} allow_connections ${allow}`);
    await allowConnections(false);
    expect(await query(site.server.url, 'select pg_terminate_backend($1, 5000) as ended', [killed])).toEqual([
      { ended: true },
    ]);
    await send(bus, 'polled');
    await started('polled');
    await allowConnections(true);

    await waitFor(async () => (await listenersOf(broker)).length > 0);
    const blindPoll = vi.spyOn(MessageRows.prototype, 'withWaiting').mockImplementation(() => [].values());
    onTestFinished(() => blindPoll.mockRestore());
    for (const name of names('woken', 5)) {
      await send(bus, name);
      await started(name);
    }
    expect(await listenersOf(broker)).toHaveLength(1);
  });

  test('are far fewer than the calls that are sent at once', async () => {
    const broker = await site.database();
    const count = await notificationCounter(broker);
    const bus = await connected({ broker });
    await Promise.all(
      names('sender', 50).map(async (sender) => {
        for (const name of names(`${sender}-`, 10)) await send(bus, name);
      }),
    );
    await bus.close();
    const notifications = await count();
    expect(notifications).toBeGreaterThan(0);
    expect(notifications).toBeLessThan(500 / 10);
  });

  test('are not sent for each call of 50 transactions, whose own commits queue those calls', async () => {
    const broker = await site.database();
    const count = await notificationCounter(broker);
    const bus = await connected({ broker });
    const clients = await Promise.all(Array.from({ length: 50 }, () => clientOf(broker)));
    const all = (statement) => Promise.all(clients.map((client) => client.query(statement)));
    const sendAll = (prefix) => Promise.all(clients.map((transaction, at) => send(bus, prefix + at, { transaction })));

    await all('begin');
    await sendAll('undone');
    await all('rollback');
    await all('begin');
    for (const prefix of ['a', 'b']) await sendAll(prefix);
    // With the bus closed and no worker, nothing but the commit can queue a call.
    await bus.close();
    expect(await countOf(broker, 'callbus_messages')).toBe(0);
    await all('commit');
    expect([await countOf(broker, 'callbus_messages'), await countOf(broker, 'callbus_calls')]).toEqual([100, 100]);
    expect(await count()).toBeLessThan(100 / 10);

    const { service, starts } = jobs();
    await working({ broker }, service);
    const ids = [...names('a', 50), ...names('b', 50)];
    await resultsOf(await connected({ broker }), ids);
    expect(starts.map(({ id }) => id).sort()).toEqual(ids.sort());
  });
});
