import { expect, test } from 'vitest';
import { spawnNode, waitFor } from '../../support/index.js';
import { collect, freshFile, message, NAME, opened, program, publishAll, rowsIn, texts } from './harness.js';

test('a killed process gives up its messages and its replies', async () => {
  const place = freshFile();
  const transport = await opened(place);
  await transport.publish(message('held'));
  const child = spawnNode(
    program(
      place,
      `await open();
       await t.publish(message('request', { lane: 'high', replyToken: 'token' }));
       await t.consume(source, 1, () => console.log('holding'));`,
    ),
  );
  await child.waitForLine('holding');
  const { got, until } = await collect(transport);
  const [request] = await (await collect(transport, { source: { interface: NAME, lane: 'high' } })).until(1);
  child.process.kill('SIGSTOP');
  await request.settle({ replies: [{ to: request.replyTo, body: request.body }] });
  expect([got.length, rowsIn(transport, 'callbus_replies')]).toEqual([0, 1]);

  await child.kill();
  expect(await until(1)).toMatchObject([{ body: Buffer.from('held'), redelivered: true }]);
  expect(rowsIn(transport, 'callbus_replies')).toBe(0);
  expect(await transport.stats(NAME)).toEqual({ waiting: 0, delayed: 0, running: 1, consumers: 1 });
});

test('a suspended process loses its leases and cannot settle, while a long call beside it keeps its own', async () => {
  const place = freshFile();
  const [slow, taker] = [await opened(place), await opened(place)];
  await publishAll(slow, ['long', 'taken']);
  const [long] = await (await collect(slow, { prefetch: 1 })).until(1);
  const child = spawnNode(
    program(
      place,
      `await open();
       t.listen({ onReply() {}, onLost: () => console.log('replies lost') });
       await t.publish(message('request', { lane: 'high', replyToken: 'token' }));
       await t.consume(source, 1, async (delivery) => {
         if (delivery.body.toString() === 'next') return console.log('consuming again');
         process.kill(process.pid, 'SIGSTOP');
         const { lost } = delivery;
         console.log('lost', lost, 'settled', await delivery.settle({ publish: [message('copy')] }));
       });`,
    ),
  );
  await child.waitUntil(async () => (await taker.stats(NAME)).running === 2);
  const { consumer, got, until } = await collect(taker);
  expect(await until(1)).toMatchObject([{ body: Buffer.from('taken'), redelivered: true }]);
  await waitFor(() => rowsIn(taker, 'callbus_leases') === 2);
  await consumer.pause();

  child.process.kill('SIGCONT');
  expect(await child.waitForLine('settled')).toBe('lost true settled false');
  await child.waitForLine('replies lost');
  await taker.publish(message('next'));
  await child.waitForLine('consuming again');
  expect(texts(got)).toEqual(['taken']);
  expect([long.lost, await long.settle({}), await got[0].settle({})]).toEqual([false, true, true]);
});

test('a settlement is fenced even before its holder knows that the lease is gone', async () => {
  const place = freshFile();
  const [holder, taker] = [await opened(place), await opened(place)];
  await holder.publish(message('contested'));
  const first = await collect(holder);
  const [stale] = await first.until(1);
  await first.consumer.pause();
  // Ends the lease in the same transaction in which the taker's first look at the leases finds it.
  const expiring = taker.sharedDatabase.database.write(
    () => taker.sharedDatabase.database.db.exec('UPDATE callbus_leases SET expires = 0'),
    {
      durable: false,
    },
  );
  const [second] = await Promise.all([collect(taker), expiring]);
  expect(await stale.settle({ publish: [message('copy')] })).toBe(false);
  expect(stale.lost).toBe(true);
  expect(await (await second.until(1))[0].settle({})).toBe(true);
  expect(rowsIn(taker, 'callbus_messages')).toBe(0);
});
