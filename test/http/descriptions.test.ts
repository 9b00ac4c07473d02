import { symlinkSync, writeFileSync } from 'node:fs';
import { join, resolve } from 'node:path';
import { Parser } from '@asyncapi/parser';
import { validate } from '@readme/openapi-parser';
import { Ajv } from 'ajv';
import { Ajv2020 } from 'ajv/dist/2020.js';
import { connect, contract, fault, method, param, t } from 'callbus';
import { callbusHttp } from 'callbus/http';
import { fastify } from 'fastify';
import openapiTS, { astToString } from 'openapi-typescript';
import { expect, onTestFinished, test } from 'vitest';
import { z } from 'zod';
import { Billing } from '../../contracts/billing.js';
import { Mailer } from '../../contracts/mailer.contract.js';
import { deployment, EXAMPLE } from '../cli/harness.js';
import { spawnNode, tempDir } from '../support/index.js';
import { embeddedSite } from '../support/suites.js';
import { charge, embedded, expectProblem, serve, Till, WAIT } from './harness.js';

const tree = (leaf) => t.Recursive((Self) => t.Object({ leaf, children: t.Array(Self) }), { title: 'Tree' });
const Chain = z.object({
  get next() {
    return Chain.optional();
  },
});
const Odd = contract('wéb.Odd', {
  words: method({ params: [param('tree', tree(t.String()))], returns: tree(t.String()) }),
  numbers: method({ params: [param('tree', tree(t.Integer()))], deprecated: 'Use words.' }),
  chain: method({ params: [param('chain', Chain)], faults: [fault('Broken')] }),
  pair: method({ params: [param('pair', t.Tuple([t.String(), t.BigInt()])), param.rest('rest', t.Bytes())] }),
  é$: method({ params: [param('problem', t.Record(t.String(), t.Date(), { title: 'Problem' }))] }),
  è$: method({ returns: t.Union([t.String(), t.Undefined()]) }),
});
const contracts = [Billing, Mailer, Till, Odd];
const as = (secret) => ({ authorization: `Bearer ${secret}` });

/** Whether a value meets a schema of the document, whose references lead into its components. */
function fits({ openapi, components }, schema, value) {
  const ajv = new (openapi ? Ajv2020 : Ajv)({
    strict: false,
    validateFormats: false,
    meta: false,
    validateSchema: false,
  });
  return ajv.validate({ allOf: [schema], components }, value);
}
const schemaOf = ({ content }) => Object.values(content)[0].schema;

test("both documents pass their ecosystems' validators, which refuse a damaged one", async () => {
  const { get } = await serve(embedded, { contracts });
  const [openapi, asyncapi] = [(await get('/openapi.json')).text, (await get('/asyncapi.json')).text];
  expect(await validate(JSON.parse(openapi))).toMatchObject({ valid: true, warnings: [] });
  expect((await validate(JSON.parse(openapi.replace('"in":"path"', '"in":"nowhere"')))).valid).toBe(false);

  const parser = new Parser();
  const errors = async (text) => (await parser.validate(text)).filter(({ severity }) => severity === 0);
  expect(await errors(asyncapi)).toEqual([]);
  expect(await errors(asyncapi.replace('"routingKey"', '"nothing"'))).not.toEqual([]);
  expect(JSON.parse(asyncapi).channels['shop.Billing']).toMatchObject({
    address: 'shop.Billing',
    bindings: { amqp: { exchange: { name: 'web', type: 'direct' } } },
  });
});

test('both documents allow the arguments that the endpoint takes, and no others', async () => {
  const { get, post } = await serve(embedded, { contracts });
  const [openapi, asyncapi] = [(await get('/openapi.json')).json, (await get('/asyncapi.json')).json];
  const nested = (outer, inner) => ({ tree: { leaf: outer, children: [{ leaf: inner, children: [] }] } });
  for (const [name, method, good, bad] of [
    ['wéb.Odd', 'words', nested('a', 'b'), nested('a', 2)],
    ['wéb.Odd', 'numbers', nested(1, 2), nested(1, 'b')],
    ['wéb.Odd', 'chain', { chain: { next: { next: {} } } }, { chain: { next: { next: 1 } } }],
    ['wéb.Odd', 'pair', { pair: ['a', '1'], rest: ['AA=='] }, { pair: ['a', 'b'] }],
    ['wéb.Odd', 'é$', { problem: { a: '2030-01-01T00:00:00Z' } }, { problem: { a: 1 } }],
    ['shop.Billing', 'find', { id: 1 }, { id: 1, email: 'a@example.com' }],
    ['shop.Billing', 'find', { email: 'a@example.com' }, {}],
  ]) {
    const path = encodeURI(`/v1/services/${name}/${method}`);
    const { messages } = Object.values(asyncapi.channels).find(({ address }) => address === name);
    const { payload } = Object.values(messages).find((message) => message.name === `${name}.${method}`);
    const verdicts = async (args) => [
      (await post(path, args)).status,
      fits(openapi, schemaOf(openapi.paths[path].post.requestBody), args),
      fits(asyncapi, payload, { interface: name, method, args }),
    ];
    expect(await verdicts(good), path).toEqual([202, true, true]);
    expect(await verdicts(bad), path).toEqual([422, false, false]);
  }
  expect(Object.keys(openapi.components.schemas).filter((name) => /^(Tree|Invoice)/.test(name))).toEqual([
    'Invoice',
    'Tree',
    'Tree2',
  ]);
});

test('real answers fit the OpenAPI document', async () => {
  const { get, post, work } = await serve(embedded);
  await work();
  const document = (await get('/openapi.json')).json;
  const CHARGE = '/v1/services/web.Till/charge';
  const paid = await post(CHARGE, ['a', 1], WAIT);
  const declined = await post(CHARGE, ['expired', 1], WAIT);
  for (const [path, verb, status, answer] of [
    [CHARGE, 'post', 200, paid],
    [CHARGE, 'post', 422, declined],
    [CHARGE, 'post', 422, await post(CHARGE, [])],
    ['/v1/services/web.Till/refund', 'post', 200, await post('/v1/services/web.Till/refund', ['a'], WAIT)],
    ['/v1/calls', 'post', 200, await post('/v1/calls', [charge('b'), charge('expired')], WAIT)],
    ['/v1/calls/{id}', 'get', 200, await get(`/v1/calls/${paid.json.id}`)],
    ['/v1/calls', 'get', 200, await get('/v1/calls')],
    ['/v1/dead', 'get', 200, await get('/v1/dead')],
    ['/v1/dead/groups', 'get', 200, await get('/v1/dead/groups')],
    ['/v1/dead/{id}/check', 'post', 200, await post(`/v1/dead/${declined.json.id}/check`, { args: [] })],
    ['/v1/services', 'get', 200, await get('/v1/services')],
    ['/v1/me', 'get', 200, await get('/v1/me')],
    ['/v1/overview', 'get', 200, await get('/v1/overview')],
    ['/v1/activity', 'get', 200, await get('/v1/activity')],
    ['/v1/schedules', 'get', 200, await get('/v1/schedules')],
  ]) {
    const schema = schemaOf(document.paths[path][verb].responses[status]);
    expect([answer.status, fits(document, schema, answer.json), fits(document, schema, {})], answer.text).toEqual([
      status,
      true,
      false,
    ]);
  }
});

test('the documents need a token, and show only what it may call', async () => {
  const { get } = await serve(embedded, { contracts, tokens: 'ops:0ps:admin,web:w3b:shop.Billing.charge' });
  for (const path of ['/openapi.json', '/asyncapi.json']) {
    expectProblem(await get(path), 401, 'unauthenticated');
    const [all, some] = [(await get(path, as('0ps'))).text, (await get(path, as('w3b'))).text];
    expect(some).toContain('CardDeclined');
    for (const word of ['Mailer', 'Invoice', 'shop.Billing.find', 'NotFound']) {
      expect([all.includes(word), some.includes(word)], word).toEqual([true, false]);
    }
  }
  const { json, text } = await get('/openapi.json', as('w3b'));
  expect(json.security).toEqual([{ bearer: [] }]);
  expect(text).not.toMatch(/v1\/dead|searchCalls/);
});

test('the OpenAPI document has every /v1 route, under the prefix', async () => {
  const bus = await connect({ broker: ':memory:' });
  onTestFinished(() => bus.close());
  const app = fastify({ exposeHeadRoutes: false });
  onTestFinished(() => app.close());
  const mounted = [];
  app.addHook('onRoute', ({ method, url }) => void mounted.push(`${method} ${url.replace(/:(\w+)/g, '{$1}')}`));
  await app.register(callbusHttp, { bus, contracts: [], tokens: [], prefix: '/bus' });
  const { servers, paths } = (await app.inject('/bus/openapi.json')).json();
  const described = Object.entries(paths).flatMap(([path, item]) =>
    Object.keys(item).map((verb) => `${verb.toUpperCase()} ${servers[0].url}${path}`),
  );
  expect(described.sort()).toEqual(mounted.filter((route) => /\/(v1\/|healthz|readyz|metrics)/.test(route)).sort());
});

const CLIENT = `
import createClient from 'openapi-fetch';
import type { paths } from './api.js';

const api = createClient<paths>({ baseUrl: BASE });
const params = { header: { Prefer: 'wait=30', 'Idempotency-Key': 'k' } };
const CHARGE = '/v1/services/shop.Billing/charge';

const { data } = await api.POST(CHARGE, { params, body: { orderId: 'o-1', cents: '1200' } });
const receipt: string | undefined = data && 'result' in data ? data.result.receiptId : undefined;
const { error } = await api.POST(CHARGE, { params: { header: { Prefer: 'wait=30' } }, body: { orderId: 'o-2', cents: '100001' } });
const fault = error?.code === 'fault' ? error.name : undefined;
const call = await api.GET('/v1/calls/{id}', { params: { path: { id: data?.id ?? '' } } });
console.log(JSON.stringify({ receipt, fault, status: call.data?.status }));

type Refusal = paths[typeof CHARGE]['post']['responses'][422]['content']['application/problem+json'];
export const reason = (one: Refusal): string => (one.code === 'fault' && one.name === 'CardDeclined' ? one.data.reason : '');
export const overloads = () => [
  api.POST('/v1/services/shop.Billing/find', { body: { id: 1 } }),
  api.POST('/v1/services/shop.Billing/find', { body: { email: 'ann@example.com' } }),
  // @ts-expect-error An id is a number.
  api.POST('/v1/services/shop.Billing/find', { body: { id: '1' } }),
  // @ts-expect-error The cents are missing.
  api.POST(CHARGE, { body: { orderId: 'o-1' } }),
];
`;

test('a generated client is typed, and calls the example', async () => {
  const shop = await deployment(embeddedSite);
  const { url } = await shop.start('dev', EXAMPLE, '--port', '0');
  const folder = tempDir();
  symlinkSync(resolve('node_modules'), join(folder, 'node_modules'));
  writeFileSync(
    join(folder, 'api.d.ts'),
    astToString(await openapiTS(await (await fetch(`${url}/openapi.json`)).json())),
  );
  writeFileSync(join(folder, 'client.mts'), CLIENT.replace('BASE', JSON.stringify(url)));
  const flags = '--strict --skipLibCheck --module nodenext --target es2022'.split(' ');
  const compiled = await spawnNode(['node_modules/typescript/bin/tsc', ...flags, 'client.mts'], { cwd: folder }).exited;
  expect(compiled).toMatchObject({ code: 0, output: '' });
  const printed = JSON.parse(await spawnNode(['client.mjs'], { cwd: folder }).succeeded());
  expect(printed).toEqual({
    receipt: shop.record('charges/o-1').receiptId,
    fault: 'CardDeclined',
    status: 'succeeded',
  });
});
