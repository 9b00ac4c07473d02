import { existsSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { contract, fault, method, param, t } from 'callbus';
import { soapTarget } from 'callbus/targets';
import { afterAll, beforeAll, describe, expect, test } from 'vitest';
import { Child, root, tempDir } from '../support/index.js';
import { envelope, failureOf, proxied, remote } from './harness.js';

const hasSpyne = existsSync('/usr/lib/python3/dist-packages/spyne');
if (!hasSpyne) {
  const missing = 'The tests against spyne need python3-spyne, which is not installed.';
  if (process.env.CI === 'true') throw new Error(missing);
  console.warn(`SKIPPED: ${missing}`);
}

const ByZero = fault('ByZero', t.Object({ dividend: t.BigInt() }));
const Order = t.Object({
  ids: t.Array(t.BigInt()),
  lang: t.String(),
  note: t.Union([t.String(), t.Null()]),
  sku: t.String(),
  tags: t.Array(t.String()),
  total: t.Decimal(),
});
const Shop = contract('remote.Shop', {
  echo: method({ params: [param('order', Order)], returns: Order }),
  divide: method({
    params: [param('a', t.BigInt()), param('b', t.BigInt())],
    returns: t.Object({ quotient: t.BigInt(), remainder: t.BigInt() }),
    faults: [ByZero],
  }),
  divine: method({}),
});

describe.skipIf(!hasSpyne)('against spyne', () => {
  let spyne, origin;
  beforeAll(async () => {
    spyne = new Child('/usr/bin/python3', [join(root, 'test/targets/spyne-server.py')]);
    origin = `http://127.0.0.1:${(await spyne.waitForLine(/^port /)).slice(5)}`;
  });
  afterAll(() => spyne.kill());

  test.each(['1.1', '1.2'])('SOAP %s carries values, out parameters and faults', async (version) => {
    const { client } = await proxied(Shop, soapTarget({ wsdl: `${origin}/${version}?wsdl` }));
    const order = {
      ids: [2n ** 63n - 1n],
      lang: 'a"\n',
      note: null,
      sku: '007',
      tags: [' <a>&\r\n'],
      total: '12345678901234567890.10',
    };
    expect(await client.echo(order)).toEqual(order);
    expect(await client.divide(2n ** 63n - 1n, 2n)).toEqual({ quotient: 2n ** 62n - 1n, remainder: 1n });
    const error = await failureOf(client.divide(7n, 0n));
    expect(error).toBeInstanceOf(ByZero);
    expect(error.data).toEqual({ dividend: 7n });
    expect((await failureOf(client.divine())).message).toMatch(/no operation "divine". Did you mean "divide"/);
  });
});

const Greeter = contract('remote.Greeter', {
  greet: method({ params: [param('name', t.String())], returns: t.String() }),
});
const XS = 'xmlns:x="http://www.w3.org/2001/XMLSchema"';
const schema = `<x:schema ${XS} targetNamespace="urn:g"><x:simpleType name="Name"><x:restriction base="x:string"/></x:simpleType></x:schema>`;
const rpcWsdl = (imported) => `
<definitions xmlns="http://schemas.xmlsoap.org/wsdl/" xmlns:s="http://schemas.xmlsoap.org/wsdl/soap/" ${XS} xmlns:g="urn:g" targetNamespace="urn:g">
  <types><x:schema><x:import namespace="urn:g" schemaLocation="${imported}"/></x:schema></types>
  <message name="In"><part name="name" type="g:Name"/></message>
  <message name="Out"><part name="return" type="x:string"/></message>
  <portType name="P"><operation name="Greet"><input message="g:In"/><output message="g:Out"/></operation></portType>
  <binding name="B" type="g:P"><s:binding style="rpc"/><operation name="Greet"><s:operation soapAction="urn:greet"/>
    <input><s:body use="literal" namespace="urn:g"/></input><output><s:body use="literal" namespace="urn:g"/></output>
  </operation></binding>
</definitions>`;
const greeting = () => envelope('<g:GreetResponse xmlns:g="urn:g"><return>hi</return></g:GreetResponse>');

test('a WSDL file is read with its imports, and again after a failure', async () => {
  const { url, requests } = await remote(greeting);
  const folder = tempDir();
  const { client } = await proxied(Greeter, soapTarget({ url, wsdl: join(folder, 'g.wsdl') }));
  expect((await failureOf(client.greet('Ann'))).message).toMatch(/g\.wsdl cannot be read/);
  writeFileSync(join(folder, 'g.wsdl'), rpcWsdl('g.xsd'));
  writeFileSync(join(folder, 'g.xsd'), schema);
  expect(await client.greet('Ann')).toBe('hi');
  expect(requests[0].body).toContain('<Greet xmlns="urn:g"><name xmlns="">Ann</name></Greet>');
});

test('a WSDL is fetched once, gets no credentials from another origin, and imports from no third', async () => {
  const [service, third] = [await remote(greeting), await remote(() => schema)];
  let imported = third.url;
  const host = await remote(({ url }) => (url.endsWith('xsd') ? schema : rpcWsdl(imported)));
  const { client } = await proxied(
    Greeter,
    soapTarget({ url: service.url, wsdl: host.url, credentials: { token: 't0ken' } }),
  );
  expect((await failureOf(client.greet('Ann'))).message).toMatch(/from another origin/);
  imported = '?xsd';
  expect([await client.greet('Ann'), await client.greet('Bob')]).toEqual(['hi', 'hi']);
  expect(host.requests.map(({ headers }) => headers.authorization)).toEqual([undefined, undefined, undefined]);
  expect(service.requests[0].headers.authorization).toBe('Bearer t0ken');
  expect(third.requests).toEqual([]);
});

/** A client of the greeter, whose WSDL has gone through `edit`. */
async function greeter(edit, { types = schema, service = Greeter, answer = greeting, ...options } = {}) {
  const { url, requests } = await remote(answer);
  const folder = tempDir();
  writeFileSync(join(folder, 'g.wsdl'), edit(rpcWsdl('g.xsd')));
  writeFileSync(join(folder, 'g.xsd'), types);
  const { client } = await proxied(service, soapTarget({ url, wsdl: join(folder, 'g.wsdl'), ...options }));
  return { client, requests };
}

const WSAM = 'xmlns:m="http://www.w3.org/2007/05/addressing/metadata" m:Action="urn:stated"';
const WSAW = 'xmlns:m="http://www.w3.org/2006/05/addressing/wsdl" m:Action="urn:stated"';

test.each([
  ['wsam:Action', WSAM, '', true, 'urn:stated'],
  ['wsaw:Action, before the SOAP action', WSAW, 'urn:greet', true, 'urn:stated'],
  ['the SOAP action, where no other is stated', '', 'urn:greet', true, 'urn:greet'],
  ["the standard's default", '', '', true, 'urn:g:P:GreetRequest'],
  ['the SOAP action, without addressing', WSAM, '', false, ''],
])('the action is %s', async (_name, stated, soapAction, addressing, action) => {
  const edit = (wsdl) => wsdl.replace('urn:greet', soapAction).replace('<input message', `<input ${stated} message`);
  const { client, requests } = await greeter(edit, { addressing });
  await client.greet('Ann');
  expect(requests[0].headers.soapaction).toBe(`"${action}"`);
  expect(/([^>]*)<\/a:Action>/.exec(requests[0].body)?.[1]).toBe(addressing ? action : undefined);
});

describe('an element with text and attributes', () => {
  const simple = (name, how, base, inner) =>
    `<x:complexType name="${name}"><x:simpleContent><x:${how} base="${base}">${inner}</x:${how}></x:simpleContent></x:complexType>`;
  const types = `<x:schema ${XS} xmlns:g="urn:g" targetNamespace="urn:g">
    ${simple('Money', 'extension', 'x:decimal', '<x:attribute name="currency" type="x:string"/>')}
    ${simple('Fee', 'restriction', 'g:Money', '<x:minInclusive value="0"/>')}
    ${simple('Option', 'extension', 'g:Money', '<x:attribute name="value" type="x:integer"/>')}
  </x:schema>`;
  const echo = ({ body }) =>
    greeting().replace(/<return>.*<\/return>/, `<return${/<name(.*)<\/name>/.exec(body)[1]}</return>`);
  const echoing = (type, taken, returns = taken) =>
    greeter((wsdl) => wsdl.replace(/g:Name|x:string/g, `g:${type}`), {
      types,
      answer: echo,
      service: contract('remote.Greeter', { greet: method({ params: [param('name', taken)], returns }) }),
    });
  const Money = t.Object({ value: t.Decimal(), currency: t.String() });
  const Option = t.Object({ _value: t.Decimal(), value: t.Integer() });

  test.each([
    ['Money', Money, { value: '19.90', currency: 'EUR' }, ' currency="EUR">19.90'],
    ['Fee', Money, { value: '19.90', currency: 'EUR' }, ' currency="EUR">19.90'],
    ['Option', Option, { _value: '19.90', value: 2 }, ' value="2">19.90'],
    ['Money', t.Decimal(), '19.90', '>19.90'],
  ])('is carried both ways: %s %#', async (type, taken, value, written) => {
    const { client, requests } = await echoing(type, taken);
    expect(await client.greet(value)).toEqual(value);
    expect(requests[0].body).toContain(`<name xmlns=""${written}</name>`);
  });

  test('is refused if the contract has no field for its text', async () => {
    const { client } = await echoing('Money', Money, t.Object({ currency: t.String() }));
    expect((await failureOf(client.greet({ value: '1', currency: 'EUR' }))).message).toContain('the field "value"');
  });
});
