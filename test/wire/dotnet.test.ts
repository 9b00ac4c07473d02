import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import amqp from 'amqplib';
import { contract, currentCall, implement, method, param, t } from 'callbus';
import fc from 'fast-check';
import { expect, onTestFinished, test } from 'vitest';
import { startHttp } from '../../src/http/server.js';
import { decodeDescriptor } from '../../src/wire/descriptor/descriptor.js';
import { clrElementType, clrMatches } from '../../src/wire/dotnet/types.js';
import { client, WAIT } from '../http/harness.js';
import { serve } from '../worker/harness.js';
import { collectingLogger, describeRabbit, runCli, tempDir, waitFor } from '../support/index.js';
import { embeddedSite } from '../support/suites.js';

const ASSEMBLY = ', mscorlib, Version=4.0.0.0, Culture=neutral, PublicKeyToken=b77a5c561934e089';
const GENERIC = 'System.Collections.Generic.';
const decode = (body) => decodeDescriptor(Buffer.from(body), 1 << 20);
const read = (fields) => decode(JSON.stringify(fields));

const Books = contract(
  'dotnet.Books',
  {
    post: method({ params: [param('amount', t.Decimal()), param('ticks', t.BigInt())], returns: t.String() }),
    kind: [
      method({ params: [param('value', t.Integer())], returns: t.String() }),
      method({ params: [param('value', t.Number())], returns: t.String() }),
    ],
    join: method({ params: [param.rest('words', t.String())], returns: t.String() }),
  },
  { aliases: ['Acme.Services.IBooks'] },
);
const Flaky = contract('dotnet.Flaky', { failTimes: method({ params: [param('times', t.Integer())] }) });

function books(seen = []) {
  return implement(Books, {
    post: (amount, ticks) => seen[seen.push(`${amount} ${typeof ticks} ${ticks}`) - 1],
    kind: [() => 'integer', () => 'number'],
    join: (...words) => words.join('+'),
  });
}

/** As text, since JavaScript could not write these numbers. */
const message = (name, types, args) =>
  `{"InterfaceType":"Acme.Services+IBooks, Acme, Version=1.0.0.0","MethodName":"${name}","MethodArgTypes":${JSON.stringify(types)},"MethodArgs":${args}}`;
const POST = message(
  'post',
  ['System.Decimal', `System.Int64${ASSEMBLY}`],
  '[7922816251426433759354395033.5,9223372036854775807]',
);
const POSTED = '7922816251426433759354395033.5 bigint 9223372036854775807';

test('the .NET form and any letter case give the ordinary descriptor', () => {
  const ordinary = {
    interface: 'A.B.C',
    method: 'M',
    argTypes: ['System.String'],
    args: ['hi'],
    correlationId: 'c',
    Mine: 1,
  };
  const rest = { CorrelationID: 'c', Mine: 1, Deadline: null };
  const camel = {
    interfaceType: `A.B+C${ASSEMBLY}`,
    methodName: 'M',
    methodArgTypes: ['System.String'],
    methodArgs: ['hi'],
  };
  expect(read({ ...camel, ...rest, interface: null })).toEqual(ordinary);
  expect(read({ INTERFACE: 'A.B.C', Method: 'M', argtypes: ['System.String'], Args: ['hi'], ...rest })).toEqual(
    ordinary,
  );
  expect(read({ ...camel, methodArgTypes: [null] }).argTypes).toEqual(['System.Object']);
});

test.each([
  [{ methodName: 'g' }, '"method" twice, as "method" and as "methodName"'],
  [{ ID: '1', Id: '1' }, '"id" twice, as "ID" and as "Id"'],
  [{ interface: null, interfaceType: 'A.IStore`1[[A.Order, A]], A' }, 'must be words joined by dots'],
  [{ V: 2 }, 'Upgrade callbus'],
])('%j is refused', (fields, reason) => {
  expect(() => read({ interface: 'a.B', method: 'f', ...fields })).toThrow(reason);
});

test('UTF-16 is read in both byte orders, marked or not, and half a character is refused', () => {
  for (const mark of ['', '\ufeff']) {
    const bytes = Buffer.from(`${mark}{"interface":"a.B","method":"f","args":["é😀"]}`, 'utf16le');
    expect([decode(bytes).args, decode(Buffer.from(bytes).swap16()).args]).toEqual([['é😀'], ['é😀']]);
    expect(() => decode(bytes.subarray(0, -1))).toThrow('is not UTF-8 or UTF-16');
  }
});

const SCHEMAS = {
  string: t.String(),
  uuid: t.String({ format: 'uuid' }),
  integer: t.Integer(),
  maybeInteger: t.Union([t.Integer(), t.Null()]),
  number: t.Number(),
  boolean: t.Boolean(),
  bigint: t.BigInt(),
  decimal: t.Decimal(),
  date: t.Date(),
  bytes: t.Bytes(),
  strings: t.Array(t.String()),
  grid: t.Array(t.Array(t.Integer())),
  prices: t.Record(t.String(), t.Decimal()),
  dog: t.Object({}, { title: 'Dog' }),
  unknown: t.Unknown(),
};

test.each([
  [`System.String${ASSEMBLY}`, 'string'],
  ['System.Guid', 'string uuid'],
  ['System.Int32', 'integer maybeInteger'],
  ['Int64', 'integer maybeInteger bigint'],
  ['System.Double', 'number'],
  ['System.Boolean&', 'boolean'],
  ['System.Decimal', 'decimal'],
  ['System.DateTimeOffset', 'date'],
  [`System.Nullable\`1[[System.DateTime${ASSEMBLY}]]${ASSEMBLY}`, 'date'],
  ['System.Byte[]', 'bytes'],
  [`System.String[]${ASSEMBLY}`, 'strings'],
  [`${GENERIC}IReadOnlyList\`1[System.String]`, 'strings'],
  ['System.Int32[,]', 'grid'],
  [`${GENERIC}List\`1[[System.Int32[]${ASSEMBLY}]]`, 'grid'],
  [`${GENERIC}Dictionary\`2[[System.String${ASSEMBLY}],[System.Decimal${ASSEMBLY}]]`, 'prices'],
  ['Zoo.Animals+Dog, Zoo', 'dog'],
  ['System.Object', 'unknown'],
  ['Zoo.HotDog', ''],
  ['Zoo.String', ''],
  ['System.String[', ''],
])('%s corresponds to: %s', (name, expected) => {
  const found = Object.keys(SCHEMAS).filter((key) => clrMatches(name, SCHEMAS[key], SCHEMAS[key]));
  expect(found.join(' ')).toBe(expected);
});

test('an array or a list gives its element, and no text makes that throw', () => {
  const names = [`System.Int64[]${ASSEMBLY}`, `${GENERIC}List\`1[[A.B[], A]]`, 'System.Byte[]', 'System.String'];
  expect(names.map(clrElementType)).toEqual(['System.Int64', 'A.B[]', undefined, undefined]);
  expect(['A['.repeat(2000), `A${'[]'.repeat(2000)}`, '['.repeat(1e6)].map(clrElementType)).toEqual(
    Array(3).fill(undefined),
  );
  const text = fc.array(fc.constantFrom('List`1', 'A', '[', ']', '[]', ',', ' ', '+')).map((parts) => parts.join(''));
  const property = fc.property(
    text,
    (name) => !clrMatches(name, SCHEMAS.date, SCHEMAS.date) && clrElementType(name) !== '',
  );
  fc.assert(property, { seed: 1, numRuns: 2000 });
});

test('over HTTP, numbers are exact, and CLR types choose the overload and spread a params array', async () => {
  const { bus } = await serve(embeddedSite, [books()]);
  const options = { tokens: [], host: '127.0.0.1', port: 0, api: true, logger: collectingLogger().logger };
  const server = await startHttp({ bus, contracts: [Books], ...options });
  onTestFinished(() => server.close());
  const call = async (body) => (await client(server.url).post('/v1/calls', body, WAIT)).json;
  expect(await call(POST)).toMatchObject({ result: POSTED });
  expect(await call(message('kind', ['System.Double'], '[5]'))).toMatchObject({ result: 'number' });
  expect(await call(message('kind', ['System.Int32'], '[5]'))).toMatchObject({ result: 'integer' });
  expect(await call(message('join', ['System.String[]'], '[["a","b"]]'))).toMatchObject({ result: 'a+b' });
});

test('the command sends a UTF-16 file of such messages, with no contract at hand', async () => {
  const seen = [];
  const { place } = await serve(embeddedSite, [books(seen)]);
  const file = join(tempDir(), 'calls.jsonl');
  writeFileSync(file, `\ufeff${POST}\r\n${POST}\r\n`, 'utf16le');
  const { code, stderr } = await runCli([
    'send',
    '--file',
    file,
    '--broker',
    place.broker,
    '--namespace',
    place.namespace,
  ]);
  expect([code, stderr]).toEqual([0, '']);
  await waitFor(() => seen.length === 2, { timeout: 10_000 });
  expect(seen).toEqual([POSTED, POSTED]);
});

describeRabbit('a queue that already exists', (site) => {
  test('carries many interfaces, with replies, retries and parking', async () => {
    const connection = await amqp.connect(site.url);
    const channel = await connection.createConfirmChannel();
    const { queue } = await channel.assertQueue(`legacy-${crypto.randomUUID()}`, { arguments: { 'x-max-length': 99 } });
    const { queue: replyTo } = await channel.assertQueue('', { exclusive: true });
    onTestFinished(() => channel.deleteQueue(queue).then(() => connection.close()));
    const put = (body, options) => channel.sendToQueue(queue, Buffer.from(body), options);
    const failTimes = (times) =>
      JSON.stringify({
        Id: `fail-${times}`,
        interfaceType: 'dotnet.Flaky',
        methodName: 'failTimes',
        methodArgs: [times],
      });
    for (const body of [POST, failTimes(1), failTimes(9), '{"id":"lost","interfaceType":"No.Such","methodName":"M"}'])
      put(body);
    await channel.waitForConfirms();

    const [seen, attempts] = [[], []];
    const flaky = {
      failTimes(times) {
        const { id, attempt } = currentCall();
        attempts.push(`${id} #${attempt}`);
        if (attempt <= times) throw new Error('Not yet.');
      },
    };
    const services = [books(seen), implement(Flaky, flaky, { retry: { attempts: 2, delay: 10 } })];
    const place = { fresh: () => site.fresh('Acme.Services.IBooks') };
    const { bus, worker } = await serve(place, services, { app: { queues: [queue] } });

    put(POST, { replyTo, correlationId: 'r-1' });
    const reply = await waitFor(() => channel.get(replyTo, { noAck: true }));
    expect(reply.properties.correlationId).toBe('r-1');
    expect(JSON.parse(reply.content)).toMatchObject({ ok: true, result: POSTED });

    await waitFor(async () => attempts.length === 4 && (await bus.dead.list()).length === 2);
    const parked = (await bus.dead.list()).map(({ id, error }) => `${id} ${error.code}`);
    expect(parked.sort()).toEqual(['fail-9 target_failed', 'lost unknown_interface']);
    expect(attempts.sort()).toEqual(['fail-1 #1', 'fail-1 #2', 'fail-9 #1', 'fail-9 #2']);
    expect(seen).toEqual([POSTED, POSTED]);
    await worker.stop();
    expect((await channel.checkQueue(queue)).messageCount).toBe(0);
  });
});
