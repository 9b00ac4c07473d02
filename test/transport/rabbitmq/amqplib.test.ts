// What the transport relies on in amqplib beyond its documented API. A failure here means that amqplib has changed.
import { Socket } from 'node:net';
import amqp from 'amqplib';
import { expect, onTestFinished, test, vi } from 'vitest';
import {
  NOT_FOUND,
  permanentLoginError,
  reasonOf,
  refusedToOpen,
  replyCode,
} from '../../../src/transport/rabbitmq/connection/errors.js';
import { tuneSocket } from '../../../src/transport/rabbitmq/connection/socket.js';
import { parseNodes } from '../../../src/transport/rabbitmq/connection/urls.js';
import { AckBatcher } from '../../../src/transport/rabbitmq/consume/ack-batcher.js';
import { describeRabbit } from '../../support/index.js';

describeRabbit('amqplib', (site) => {
  const node = () => parseNodes(site.url)[0];
  const connect = (changes, options) => {
    const { address, username, password } = node();
    return amqp.connect({ ...address, username, password, ...changes }, options);
  };

  async function open(changes) {
    const model = (await connect(changes)).on('error', () => {});
    onTestFinished(() => model.close().catch(() => {}));
    const channel = (await model.createConfirmChannel()).on('error', () => {});
    const { queue } = await channel.assertQueue('', { exclusive: true });
    const publish = (count) => {
      for (let sent = 0; sent < count; sent++) channel.sendToQueue(queue, Buffer.from('x'));
      return channel.waitForConfirms();
    };
    return { model, channel, queue, publish };
  }

  test('keeps its socket, and the heartbeat in seconds, where the watchdog looks for them', async () => {
    const { model } = await open({ heartbeat: 7 });
    expect(model.connection.stream).toBeInstanceOf(Socket);
    expect(model.connection.heartbeat).toBe(7);
  });

  test('writes each message by itself, and those of one tick together once its socket is tuned', async () => {
    const { model, publish } = await open();
    const spies = ['_write', '_writev'].map((name) => vi.spyOn(model.connection.stream, name));
    const writes = () => spies.reduce((sum, spy) => sum + spy.mock.calls.length, 0);
    await publish(20);
    expect(writes()).toBe(20);
    tuneSocket(model);
    await publish(20);
    expect(writes()).toBe(21);
  });

  test('acknowledges a message by its delivery tag alone', async () => {
    const { channel, queue, publish } = await open();
    await publish(2);
    const acks = new AckBatcher(channel);
    const tags = [await channel.get(queue), await channel.get(queue)].map(({ fields }) => fields.deliveryTag);
    for (const tag of tags) acks.received(tag);
    acks.settle(tags[0]);
    acks.send();
    channel.nackAll(true);
    await expect.poll(async () => (await channel.checkQueue(queue)).messageCount).toBe(1);
  });

  test('fails unconfirmed writes only after a prepended close listener, and then reports the lost connection', async () => {
    const { model, channel, queue } = await open();
    const order = [];
    channel.prependListener('close', () => order.push('channel'));
    model.on('close', () => order.push('connection'));
    channel.sendToQueue(queue, Buffer.from('x'), {}, (error) => order.push(error ? 'failed' : 'confirmed'));
    model.connection.stream.destroy(new Error('Cut'));
    await expect.poll(() => order).toEqual(['channel', 'failed', 'connection']);
  });

  test("gives the broker's reply code and text in the form that is read from its errors", async () => {
    const { channel } = await open();
    const error = await channel.checkQueue('absent').catch((thrown) => thrown);
    expect(replyCode(error)).toBe(NOT_FOUND);
    expect(reasonOf(error)).toMatch(/^NOT_FOUND - .*'absent'/);
  });

  test('words the failures of a handshake in the ways by which they are told apart', async () => {
    const failure = (...args) => connect(...args).catch((thrown) => thrown);
    const unauthenticated = { code: 'unauthenticated' };
    expect(permanentLoginError(node(), await failure({ password: 'wrong' }))).toMatchObject(unauthenticated);
    const credentials = amqp.credentials.external();
    expect(permanentLoginError(node(), await failure({}, { credentials }))).toMatchObject(unauthenticated);
    expect(refusedToOpen(await failure({ vhost: 'absent' }))).toBe(true);
  });
});
