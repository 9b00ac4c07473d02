import { expect, test } from 'vitest';
import { connected } from '../client/harness.js';
import { query, waitFor } from '../support/index.js';
import { collect, listenTo, message, NAME, opened, texts } from '../transport/sql/harness.js';
import { jobs, send } from '../worker/jobs.js';
import { clientOf, countOf, describeOwnServer, resultsOf, untilEmpty, working } from './harness.js';

/** Fails the next such change, and gives the function that waits for that. A sequence is not rolled back. */
async function failOnce(url, change) {
  await query(
    url,
    `create sequence tries;
     create function fail_once() returns trigger language plpgsql as $$ begin
       if nextval('tries') = 1 then raise 'No space left on device' using errcode = '53100'; end if;
       return null;
     end $$;
     create trigger fail_once before ${change} execute function fail_once()`,
  );
  return () => waitFor(async () => (await query(url, 'select is_called from tries'))[0].is_called, { what: change });
}

describeOwnServer('nothing stalls', (site) => {
  /** A request that a consumer holds, and what its requester has heard. */
  async function heldRequest() {
    const place = { broker: await site.database(), namespace: 'test' };
    const [requester, worker] = [await opened(place), await opened(place)];
    const heard = listenTo(requester);
    await requester.publish(message('request', { replyToken: 'token' }));
    const { until } = await collect(worker, { prefetch: 1 });
    const [request] = await until(1);
    const answer = () => request.settle({ replies: [{ to: request.replyTo, body: Buffer.from('reply') }] });
    return { url: place.broker, worker, heard, until, answer };
  }

  test('after a failed heartbeat: the poll still finds a message that no notification told of', async () => {
    const broker = await site.database();
    const transport = await opened({ broker, namespace: 'test' });
    const { until } = await collect(transport);
    // After the lease and its first claim, only heartbeats write to it.
    await waitFor(() => countOf(broker, 'callbus_leases where writes >= 2'));
    const failed = await failOnce(broker, 'update on callbus_leases');
    await failed();
    await waitFor(() => transport.logged.some(({ event }) => event === 'database_back'));
    const insert = `insert into callbus_messages (queue, due, ready_at, body) values ($1, 1, 1, 'silent')`;
    await query(broker, insert, [`test:normal:${NAME}`]);
    expect(texts(await until(1))).toEqual(['silent']);
  });

  test('over a reply to an inbox that is being deleted', async () => {
    const { url, worker, until, answer } = await heldRequest();
    const leaving = await clientOf(url);
    await leaving.query('begin; delete from callbus_leases where queue is null');
    await worker.publish(message('next'));
    const answering = answer();
    expect(texts(await until(2))).toEqual(['request', 'next']);
    expect([await answering, await countOf(url, 'callbus_replies')]).toEqual([true, 0]);
    await leaving.query('commit');
  });

  test('over a failed deletion of replies: it is tried again, and the reply is heard once', async () => {
    const { url, heard, answer } = await heldRequest();
    const failed = await failOnce(url, 'delete on callbus_replies');
    await answer();
    await failed();
    await untilEmpty(url, 'callbus_replies');
    expect(heard).toEqual({ replies: [['token', 'reply']], lost: 0 });
  });

  test('over a key that another transaction is handing over: its calls go by way of the outbox, in order', async () => {
    const place = { broker: await site.database(), namespace: 'test' };
    const bus = await connected({ ...place, sendTimeout: 3000 });
    const rival = await clientOf(place.broker);
    await rival.query(`begin; select pg_advisory_xact_lock(hashtextextended('test:k', 0))`);
    for (const name of ['first', 'second']) await send(bus, name, { key: 'k' });
    await send(bus, 'free', { key: 'other' });
    const counts = ['callbus_calls', 'callbus_messages', 'callbus_errands'].map((rows) => countOf(place.broker, rows));
    expect(await Promise.all(counts)).toEqual([3, 1, 2]);

    await rival.query('commit');
    const { service, starts } = jobs();
    await working(place, service);
    await resultsOf(bus, ['first', 'second', 'free']);
    expect(starts.map(({ id }) => id).filter((id) => id !== 'free')).toEqual(['first', 'second']);
    await untilEmpty(place.broker, 'callbus_errands');
  });
});
