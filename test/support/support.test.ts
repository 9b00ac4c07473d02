import { once } from 'node:events';
import { connect, createServer } from 'node:net';
import amqp from 'amqplib';
import { expect, onTestFinished, test } from 'vitest';
import {
  deleteNamespace,
  describePrivatePostgres,
  describeRabbit,
  freePort,
  query,
  spawnNode,
  startPostgres,
  tcpProxy,
  waitFor,
} from './index.js';

test('a child that exits early fails the wait with its output', async () => {
  const child = spawnNode(['-e', 'console.error("no config"); process.exit(3)']);
  await expect(child.waitForLine('ready')).rejects.toThrow(/exited while waiting[^]*\nno config/);
  expect((await child.exited).code).toBe(3);
});

test('a child dies with its parent, even one that is killed', async () => {
  const port = await freePort();
  const parent = spawnNode([
    '--input-type=module',
    '-e',
    `import { Child } from './test/support/processes.js';
     const child = new Child(process.execPath, ['-e', 'net.createServer().listen(${port}, "127.0.0.1", () => console.log("up"))']);
     console.log(await child.waitForLine('up'));`,
  ]);
  await parent.waitForLine('up');
  const socket = connect(port, '127.0.0.1').on('error', () => {});
  await once(socket.resume(), 'connect');
  await parent.kill();
  await expect(waitFor(() => socket.destroyed)).resolves.toBe(true);
});

test('the proxy forwards, swallows, cuts, refuses and recovers', async () => {
  const port = await freePort();
  const echo = createServer((socket) => socket.on('error', () => {}).pipe(socket)).listen(port, '127.0.0.1');
  onTestFinished(() => void echo.close());
  const proxy = await tcpProxy(`tcp://127.0.0.1:${port}`);
  const dial = () => connect(proxy.port, '127.0.0.1').setEncoding('utf8');
  const say = async (socket, text) => (socket.write(text), (await once(socket, 'data'))[0]);

  const first = dial();
  expect(await say(first, 'one')).toBe('one');
  expect(proxy.blackHole()).toBe(1);
  const unanswered = say(first, 'lost');
  await waitFor(() => proxy.swallowed === 4);
  expect(proxy.cut()).toBe(1);
  await expect(unanswered).rejects.toThrow('ECONNRESET');

  await proxy.refuse();
  await expect(say(dial(), 'two')).rejects.toThrow('ECONNREFUSED');
  await proxy.restore();
  const last = dial();
  expect(await say(last, 'three')).toBe('three');
  last.end();
  await waitFor(() => proxy.connections === 0);
  expect(proxy.accepted).toBe(2);
});

describeRabbit('a namespace', (site) => {
  test('is deleted with its queues', async () => {
    const { broker, namespace } = await site.fresh();
    const connection = await amqp.connect(broker.split(',')[0]);
    onTestFinished(() => connection.close());
    const amqpChannel = (await connection.createChannel()).on('error', () => {});
    await amqpChannel.assertQueue(`${namespace}.a.B`, { arguments: { 'x-queue-type': 'quorum' } });
    await deleteNamespace(broker, namespace, ['a.B']);
    await expect(amqpChannel.checkQueue(`${namespace}.a.B`)).rejects.toThrow('NOT_FOUND');
  });
});

describePrivatePostgres('a private PostgreSQL', () => {
  test('keeps its data through a kill', async () => {
    const server = await startPostgres();
    onTestFinished(() => server.close());
    await query(server.url, 'create table kept as select 7 as n');
    await server.kill();
    await expect(query(server.url, 'select 1')).rejects.toThrow('ECONNREFUSED');
    await server.restart();
    expect(await query(server.url, 'select n from kept')).toEqual([{ n: 7 }]);
  });
});
