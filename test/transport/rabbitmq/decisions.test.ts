import fc from 'fast-check';
import { describe, expect, test } from 'vitest';
import { LIMITS } from '../../../src/call/limits.js';
import { FRESH_METADATA } from '../../../src/transport/transport.js';
import { AckBatcher } from '../../../src/transport/rabbitmq/consume/ack-batcher.js';
import { readMetadata } from '../../../src/transport/rabbitmq/headers.js';
import {
  entryLevel,
  ladderRoutingKey,
  LEVELS,
  STEP_MS,
  stepsFor,
} from '../../../src/transport/rabbitmq/topology/ladder.js';
import { PendingPublishes } from '../../../src/transport/rabbitmq/publish/pending-publishes.js';
import { Topology } from '../../../src/transport/rabbitmq/topology/topology.js';
import { parseNodes, warningsAbout } from '../../../src/transport/rabbitmq/connection/urls.js';

describe('a broker URL', () => {
  test('lists nodes, with defaults for what it leaves out', () => {
    expect(parseNodes('amqp://one, amqps://u:p%23ss%2Fw%40rd,%C3%A4@[::1]/a%2Fb?heartbeat=0')).toMatchObject([
      { label: 'one:5672', username: 'guest', password: 'guest', address: { heartbeat: 10, vhost: '' } },
      { label: '[::1]:5671', password: 'p#ss/w@rd,ä', address: { hostname: '::1', heartbeat: 0, vhost: 'a%2Fb' } },
    ]);
  });

  test.each(['p#ss/w@rd', '12#secret', '12/secret', '12?secret', 'secret%zz'])(
    'with the unencoded password %s says to encode it, and does not show it',
    (password) => {
      const parse = () => parseNodes(`amqp://user:${password}@localhost`);
      expect(parse).toThrow(/Percent-encode/);
      expect(parse).not.toThrow(/secret|w@rd/);
    },
  );

  test('refuses a bare list of hosts, and a heartbeat that is no number', () => {
    expect(() => parseNodes('amqp://one,two')).toThrow(/a whole URL for each node/);
    expect(() => parseNodes('amqp://one?heartbeat=10s')).toThrow(/"heartbeat" must be a whole number/);
  });

  test.each([
    ['amqp://one?cacertfile=ca.pem', /"cacertfile" needs TLS/],
    ['amqp://one?ssl=true', /"ssl" is not supported/],
    ['amqps://one?depth=2', /"depth" is not supported/],
    ['amqps://one?caCertFile=ca.pem', /"caCertFile" is not supported/],
    ['amqps://one?customize_hostname_check=x', /"customize_hostname_check" is not supported/],
    ['amqps://one?server_name_indication=disable', /cannot be disabled/],
    ['amqps://one?verify=false', /"verify" must be one of/],
    ['amqps://one?auth_mechanism=kerberos', /"auth_mechanism" must be one of/],
    ['amqps://one?certfile=', /"certfile" must have exactly one value/],
    ['amqps://one?password=secret&password=secret', /^(?!.*secret).*"password" must have exactly one value/],
  ])('%s is refused, since it cannot be honoured', (url, words) => {
    expect(() => parseNodes(url)).toThrow(words);
  });

  test('gets a warning for each other parameter that has no effect', () => {
    const [node] = parseNodes('amqps://one?heartbeat=5&connection_timeout=9&fail_if_no_peer_cert=true');
    expect(warningsAbout(node)).toEqual(
      ['connection_timeout', 'fail_if_no_peer_cert'].map((name) => expect.stringContaining(name)),
    );
  });
});

describe('the ladder', () => {
  test('holds any delay for at least its length, and less than a step more', () => {
    const property = fc.property(fc.integer({ min: 1, max: LIMITS.delay }), (delay) => {
      const steps = stepsFor(delay);
      const bits = ladderRoutingKey(steps, 'q').split('.').slice(0, LEVELS).reverse();
      const held = bits.reduce((sum, bit, level) => sum + Number(bit) * STEP_MS * 2 ** level, 0);
      return held >= delay && held < delay + STEP_MS && bits.lastIndexOf('1') === entryLevel(steps);
    });
    expect(fc.check(property, { seed: 1, numRuns: 1000 }).counterexample).toBeNull();
  });

  test('fits the longest names in a routing key', () => {
    const topology = new Topology('n'.repeat(LIMITS.namespaceBytes));
    const { queue } = topology.direct('i'.repeat(LIMITS.nameBytes), 'suspect');
    expect(ladderRoutingKey(1, queue.name).length).toBeLessThanOrEqual(255);
  });
});

describe('acknowledgements', () => {
  test('cover each settled tag once, and never an unsettled one', () => {
    const tags = Array.from({ length: 30 }, (_, index) => index + 1);
    const property = fc.property(fc.shuffledSubarray(tags), fc.integer({ min: 1, max: 9 }), (order, perTick) => {
      const open = new Set(tags);
      const acks = new AckBatcher({
        ack({ fields: { deliveryTag } }, multiple) {
          if (!open.delete(deliveryTag)) open.add(-1);
          if (multiple) for (const tag of open) if (tag > 0 && tag < deliveryTag) open.delete(tag);
        },
      });
      for (const tag of tags) acks.received(tag);
      for (const [index, tag] of order.entries()) {
        acks.settle(tag);
        if (index % perTick === 0) acks.send();
      }
      acks.send();
      expect([...open]).toEqual(tags.filter((tag) => !order.includes(tag)));
    });
    fc.assert(property, { seed: 1, numRuns: 300 });
  });

  test('of one tick share a frame', () => {
    const frames = [];
    const acks = new AckBatcher({ ack: ({ fields }, multiple) => frames.push([fields.deliveryTag, multiple]) });
    for (const tag of [1, 2, 3, 4]) acks.received(tag);
    for (const tag of [2, 3, 1]) acks.settle(tag);
    acks.send();
    expect(frames).toEqual([[3, true]]);
  });
});

test('metadata headers that make no sense count as absent', () => {
  const headers = { 'callbus-id': 7, 'callbus-attempts': -1, 'callbus-strikes': 'many', 'callbus-unknown-since': NaN };
  expect(readMetadata(headers)).toBe(FRESH_METADATA);
});

test("a failed publish captures no stack trace, and leaves the host's limit on traces as it was", async () => {
  const limit = Error.stackTraceLimit;
  const publishes = new PendingPublishes(1000, () => undefined);
  const publishing = publishes.add({ id: 'one', body: Buffer.from('x') });
  publishes.failAll('unavailable', 'The broker is away.');
  expect(Error.stackTraceLimit).toBe(limit);
  await expect(publishing).rejects.toMatchObject({ id: 'one', stack: expect.not.stringContaining('\n') });
});
