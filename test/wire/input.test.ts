import { gzipSync } from 'node:zlib';
import amqp from 'amqplib';
import { connect, contract, currentCall, defineApp, implement, method, param, startWorker, t } from 'callbus';
import { expect, onTestFinished, test } from 'vitest';
import { decode as decodeResponse } from '../../src/targets/response.js';
import { decodeDescriptor } from '../../src/wire/descriptor/descriptor.js';
import { readInstant } from '../../src/wire/codec/instant.js';
import { embedded, expectProblem, serve, WAIT } from '../http/harness.js';
import { collectingLogger, describeRabbit, waitFor } from '../support/index.js';

const decode = (body) => decodeDescriptor(Buffer.from(body), 1 << 20);
const bytesOf = (text) => Buffer.from(text, 'latin1');
const utf16 = (text) => Buffer.from(text, 'utf16le');

test('fields may be in snake case or kebab case, and a name that is only like one is kept as it is', () => {
  const fields = { interface_type: 'A.B, A', 'Method-Name': 'f', IDEMPOTENCY_KEY: 'k', _id: 1, __v: 2 };
  expect(decode(JSON.stringify(fields))).toEqual({
    interface: 'A.B',
    method: 'f',
    idempotencyKey: 'k',
    _id: 1,
    __v: 2,
  });
});

test.each([
  ['{"interface":"a.B","method":"f","parentId":"1","parent_id":"2"}', 'twice, as "parentId" and as "parent_id"'],
  ['{"interface":"a.B","methd":"f"}', /"method" is missing\. It has "methd"\. Did you mean "method"\?$/],
  [bytesOf('{\r\n"interface":"a.B",\r\n"method":"caf\xe9"\r\n}'), 'not UTF-8 or UTF-16 text: see line 3'],
  [gzipSync('{}'), 'compressed with gzip'],
])('an unclear descriptor is refused with its cause (%#)', (body, cause) => {
  expect(() => decode(body)).toThrow(cause);
});

test.each([
  '2026-03-04T10:30:00.1234567+01:00',
  '2026-03-04T15:15:00.123+0545',
  '2026-03-03 23:30:00,123-10',
  '2026-03-04 09:30:00.123 UTC',
  '/Date(1772616600123)/',
  '\\/Date(1772616600123-0500)\\/',
])('%s is one instant', (text) => {
  expect(new Date(readInstant(text)).toISOString()).toBe('2026-03-04T09:30:00.123Z');
});

test("a remote target's response is read in its charset, unless its bytes say otherwise", () => {
  expect(decodeResponse(bytesOf('\x80\xe9'), 'text/xml; charset="windows-1252"')).toBe('€é');
  const mislabelled = '<?xml version="1.0" encoding="utf-16"?><a>é</a>';
  expect([decodeResponse(Buffer.from(mislabelled)), decodeResponse(utf16(mislabelled))]).toEqual([
    mislabelled,
    mislabelled,
  ]);
});

test('an HTTP body is read in its declared charset, or refused with the cause', async () => {
  const { post, get, work } = await serve(embedded);
  await work();
  const charge = (charset, body) =>
    post('/v1/services/web.Till/charge', body, { ...WAIT, 'content-type': `application/json; charset=${charset}` });
  for (const [charset, body, orderId] of [
    ['ISO-8859-1', bytesOf('["caf\xe9",1]'), 'café'],
    ['"windows-1252"', bytesOf('["\x80 5",1]'), '€ 5'],
    ['Shift_JIS', bytesOf('["\x95\x5c",1]'), '表'],
    ['utf-16', utf16('["café",1]').swap16(), 'café'],
    ['us-ascii', '["café",1]', 'café'],
    ['ISO-8859-1', '\ufeff["café",1]', 'café'],
  ]) {
    expect((await charge(charset, body)).json.result).toEqual({ orderId, cents: '1' });
  }
  for (const [charset, body, cause] of [
    ['ISO-8859-1', '["café",1]', 'look like UTF-8'],
    ['Shift_JIS', bytesOf('["\x95",1]'), 'not text in it'],
    ['utf-7', '["caf+AOk-",1]', '"utf-7", which is not known'],
    ['utf-8', bytesOf('["caf\xe9",1]'), 'not UTF-8'],
  ]) {
    expectProblem(await charge(charset, body), 400, 'invalid_descriptor', cause);
  }
  const asCurlDoes = await post('/v1/calls', '{}', { 'content-type': 'application/x-www-form-urlencoded' });
  expectProblem(asCurlDoes, 415, 'invalid_descriptor', '"Content-Type: application/json"');
  expectProblem(await get('/v1/dead?since=2026-03-04T09:30:00+01:00'), 400, 'invalid_descriptor', 'write + as %2B');
});

describeRabbit('a message in a declared charset', (site) => {
  test('keeps its text through a retry, parking and a replay', async () => {
    const Notes = contract('input.Notes', { add: method({ params: [param('text', t.String())] }) });
    const [place, { logger, lines }] = [await site.fresh(Notes.name), collectingLogger()];
    const seen = {};
    function add(text) {
      if ((seen[currentCall().id] ??= []).push(text) <= 2) throw new Error('Not yet.');
    }
    const app = defineApp({ services: [implement(Notes, { add }, { retry: { attempts: 2, delay: 10 } })] });
    const worker = await startWorker(app, { ...place, logger });
    const [bus, connection] = await Promise.all([connect({ ...place, logger }), amqp.connect(site.url)]);
    onTestFinished(() => Promise.all([worker.stop(), bus.close(), connection.close()]));

    const channel = await connection.createChannel();
    const put = (id, text, properties) => {
      const body = bytesOf(`{"id":"${id}","interface":"input.Notes","method":"add","args":["${text}"]}`);
      channel.publish(place.namespace, Notes.name, body, properties);
    };
    put('type', '\x80\xe9', { contentType: 'application/json; charset=windows-1252' });
    put('encoding', '\xe9', { contentType: 'application/json', contentEncoding: 'latin-1' });
    put('mislabelled', '\xc3\xa9', { contentEncoding: 'ISO-8859-1' });
    put('identity', '\xc3\xa9', { contentEncoding: 'identity' });
    put('undeclared', '\xe9', {});
    const latin = bytesOf('{"id":"broker","interface":"input.Notes","method":"add","args":["\xe9"]}');
    channel.publish(`${place.namespace}:dead`, '', latin, { contentEncoding: 'latin-1' });
    await waitFor(async () => (await bus.dead.list()).length === 6);
    expect((await bus.dead.get('broker')).descriptor.args).toEqual(['é']);
    await bus.dead.discard('broker');
    await bus.dead.replay({ filter: { code: 'target_failed' } });
    await waitFor(() => Object.values(seen).flat().length === 12);

    const thrice = (text) => [text, text, text];
    expect(seen).toEqual({
      type: thrice('€é'),
      encoding: thrice('é'),
      mislabelled: thrice('é'),
      identity: thrice('é'),
    });
    expect((await bus.dead.list()).map(({ error }) => error.message)).toEqual([expect.stringContaining('not UTF-8')]);
    expect(lines.filter(({ charset }) => charset).map(({ msg }) => msg)).toEqual([
      expect.stringContaining('look like UTF-8'),
    ]);
  });
});
