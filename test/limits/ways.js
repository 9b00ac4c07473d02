// Every way in. A way takes a case (see cases.js), and gives nothing if it has no means to express that case.
import { randomUUID } from 'node:crypto';
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import amqp from 'amqplib';
import { CallError, connect, startWorker } from 'callbus';
import { createProgram } from '../../dist/cli/program.js';
import { startHttp } from '../../dist/http/server.js';
import { ProducerBus } from '../../dist/client/producer-bus.js';
import { collectingLogger } from '../support/logger.js';
import { waitFor } from '../support/wait.js';
import app, { Box, received } from './app.js';

const APP = ['--app', join(import.meta.dirname, 'app.js')];
const { logger } = collectingLogger();
const soon = (condition) => waitFor(condition, { interval: 2 });

function descriptorText({ name = Box.name, method = 'any', json = '[0]', fields }, more) {
  return `${JSON.stringify({ interface: name, method, ...more, ...fields }).slice(0, -1)},"args":${json}}`;
}

function flagsOf({ headers = {}, notBefore, ...others } = {}) {
  return [
    ...Object.entries(headers).flatMap(([name, value]) => ['--header', `${name}=${value}`]),
    ...Object.entries(others).flatMap(([name, value]) => [`--${name.replace(/[A-Z]/, '-$&').toLowerCase()}`, value]),
    ...(notBefore ? ['--at', notBefore] : []),
  ];
}

/** Takes the next parked call's error, if there is one. On RabbitMQ a consumer spares a scan for each look. */
async function parkedErrors({ broker, namespace }, bus) {
  if (!broker.startsWith('amqp')) {
    const next = async () => {
      const [call] = await bus.dead.list({ limit: 1 });
      return call && bus.dead.discard(call.id).then(() => call.error);
    };
    return { next, close() {} };
  }
  const errors = [];
  const connection = await amqp.connect(broker);
  const keep = ({ properties }) => errors.push(JSON.parse(properties.headers['callbus-error']));
  await (await connection.createChannel()).consume(`${namespace}:dead`, keep, { noAck: true });
  return { next: () => errors.shift(), close: () => connection.close() };
}

/** A worker and a bus. `queue` publishes text as a foreign producer does, and throws what it is parked for. */
async function deploy(place) {
  const worker = await startWorker(app, { ...place, logger });
  const bus = await connect({ ...place, logger });
  const parked = await parkedErrors(place, bus);
  const { transport } = ProducerBus.producerOf(bus);
  async function queue(text, id = randomUUID()) {
    // With this metadata an unknown method has had its ten minutes.
    const metadata = { id, attempts: 0, crashes: 0, unknownSince: 1 };
    await transport.publish({ id, interface: Box.name, lane: 'normal', body: Buffer.from(text), metadata });
    const end = await soon(() => received.some((call) => call.id === id) || parked.next());
    if (end !== true) throw new CallError(end.code, end.message);
  }
  return { bus, queue, close: () => Promise.all([worker.stop(), bus.close(), parked.close()]) };
}

export async function openWays(folder, rabbit) {
  const place = { broker: `file:${join(folder, 'bus.db')}`, namespace: 'limits' };
  const served = await deploy(place);
  const broker = rabbit && (await deploy(rabbit));
  const { bus } = served;
  // What sendDescriptor leaves to a worker waits here unserved, so that it is not parked among the queue's messages.
  const unserved = await connect({ ...place, namespace: 'unserved', logger });
  const stranger = await connect({ ...place, logger });
  const server = await startHttp({ bus, contracts: [Box], tokens: [], host: '127.0.0.1', port: 0, logger, api: true });

  async function http(path, body, headers) {
    const init = body && { method: 'POST', body, headers: { 'content-type': 'application/json', ...headers } };
    const response = await fetch(server.url + path, init);
    const answer = await response.json();
    if (!response.ok) throw new CallError(answer.code, answer.detail);
  }
  const command = (...words) =>
    createProgram().parseAsync([...words, '--broker', place.broker, '--namespace', place.namespace], { from: 'user' });
  function file(text) {
    writeFileSync(join(folder, 'calls'), text);
    return command('send', '--file', join(folder, 'calls'), ...APP);
  }
  async function replay({ method = 'any' }, correct) {
    const { id } = await bus.sendDescriptor({ interface: Box.name, method, args: { wrong: 0 } });
    await soon(async () => (await bus.dead.count()) > 0);
    await correct(id).finally(() => bus.dead.discard({ filter: {} }));
  }

  const typed = (verb) => (one) => {
    const { method = 'any', values = () => [0], fields: { notBefore, ...options } = {} } = one;
    if ((one.json && !one.values) || one.name || (notBefore && verb === 'request')) return undefined;
    if (notBefore) options.at = new Date(notBefore);
    return bus[verb](Box, (box) => box[method](...values()), options);
  };
  const ifText = (way) => (one) => (one.json || !one.values ? way(one) : undefined);
  const correcting = (form, way) => (one) => (one[form] ? replay(one, (id) => way(one, id)) : undefined);
  const fullName = ({ name = Box.name, method = 'any' }) => `${name}.${method}`;

  const ways = {
    send: typed('send'),
    request: typed('request'),
    sendDescriptor({ name = Box.name, method = 'any', json, values, plain = values, fields }) {
      if (plain === null || (json && !plain)) return undefined;
      return unserved.sendDescriptor({ interface: name, method, args: plain?.() ?? [0], ...fields });
    },
    'POST /v1/calls': ifText((one) => http('/v1/calls', descriptorText(one))),
    'POST /v1/calls, in a batch': ifText((one) => http('/v1/calls', `[${descriptorText(one)}]`)),
    'POST /v1/services': ifText(({ name = Box.name, method = 'any', json = '[0]', fields = {} }) => {
      const { idempotencyKey, ...others } = fields;
      if (Object.keys(others).length > 0) return undefined;
      return http(`/v1/services/${name}/${method}`, json, idempotencyKey && { 'idempotency-key': idempotencyKey });
    }),
    'a queue message': ifText((one) => served.queue(descriptorText(one))),
    ...(broker && {
      'a RabbitMQ message': ifText((one) => broker.queue(descriptorText(one))),
      'a RabbitMQ pack': ifText((one) => {
        // A pack carries no metadata, so its unknown method would be offered again for ten minutes.
        if (one.method && !Object.hasOwn(Box.methods, one.method)) return undefined;
        const id = randomUUID();
        return broker.queue(`{"v":1,"pack":[\n${descriptorText(one, { id })}\n]}`, id);
      }),
    }),
    'callbus send': ifText((one) => command('send', fullName(one), one.json ?? '[0]', ...flagsOf(one.fields), ...APP)),
    'callbus send --file': ifText((one) => file(`${descriptorText(one)}\n`)),
    'a replay': correcting('values', (one, id) => bus.dead.replay(id, { args: one.values(), contract: Box })),
    'a replay that asks a worker': correcting('values', (one, id) => stranger.dead.replay(id, { args: one.values() })),
    'a replay over HTTP': correcting('json', (one, id) => http(`/v1/dead/${id}/replay`, `{"args":${one.json}}`)),
    'callbus dead replay': correcting('json', (one, id) => command('dead', 'replay', id, '--args', one.json, ...APP)),
  };

  /** Resolves once every call that was sent has run, since a send does not wait for that. */
  const idle = () =>
    soon(async () => {
      const { waiting, running } = await ProducerBus.producerOf(bus).transport.stats(Box.name);
      return waiting + running === 0;
    });

  async function close() {
    await server.close();
    await Promise.all([served, broker, unserved, stranger].map((one) => one?.close()));
  }
  return { ways, bus, http, command, idle, queues: [served, broker].filter(Boolean).map(({ queue }) => queue), close };
}
