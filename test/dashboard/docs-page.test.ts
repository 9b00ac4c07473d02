import { connect, contract, defineApp, implement, method, param, startWorker, t } from 'callbus';
import { callbusHttp } from 'callbus/http';
import { fastify } from 'fastify';
import fc from 'fast-check';
import { expect, onTestFinished, test } from 'vitest';
import { compactJson, indentJson } from '../../src/dashboard/json-text.js';
import { subscribedOnlyIn } from '../../src/worker/define/subscribed-only.js';
import { shell } from '../cli/harness.js';
import { listener, Orders } from '../events/harness.js';
import { describeBrowser, openPage } from '../support/browser.js';
import { collectingLogger, waitFor } from '../support/index.js';
import { Declined, embedded, expectProblem, serve } from '../http/harness.js';

const MARKUP = "<b>it's bold</b>";
const Desk = contract('web.Desk', {
  pay: method({
    description: MARKUP,
    params: [param('note', t.String({ examples: ['lunch'] })), param('cents', t.BigInt())],
    returns: t.String(),
    faults: [Declined],
  }),
  kind: [
    method({ params: [param('n', t.Integer())], returns: t.String() }),
    method({ params: [param('n', t.Number())], returns: t.String() }),
  ],
});

test('the page is public, under a strict policy, and only its own files are served', async () => {
  const { server, get } = await serve(embedded, { tokens: 'ops:0ps:admin' });
  for (const path of ['/docs', '/docs/', '/docs/docs.js', '/docs/docs.css']) {
    const { status, headers } = await fetch(server.url + path);
    expect(status, path).toBe(200);
    expect(headers.get('content-security-policy')).toMatch(/^default-src 'none'; script-src 'self'; style-src 'self';/);
  }
  for (const path of ['/docs/none.js', '/docs/docs.html', '/docs/..%2Fplugin.js'])
    expectProblem(await get(path), 404, 'not_found');
});

test('JSON is laid out with no value changed', () => {
  expect(indentJson('[9007199254740993,1.10]')).toBe('[\n  9007199254740993,\n  1.10\n]');
  const agrees = (value) => {
    const [compact, indented] = [JSON.stringify(value), JSON.stringify(value, undefined, 2)];
    expect([indentJson(compact), compactJson(indented)]).toEqual([indented, compact]);
  };
  fc.assert(fc.property(fc.jsonValue(), agrees), { seed: 1 });
});

test('a contract that the app also implements or offers is not only subscribed to', () => {
  const [mailer, service] = [listener('mailer', []), implement(Orders, { placed() {}, shipped() {}, total: () => 1 })];
  const apps = [{ services: [mailer] }, { services: [mailer, service] }, { services: [mailer], contracts: [Orders] }];
  expect(apps.map((app) => subscribedOnlyIn(defineApp(app).contracts))).toEqual([[Orders.name], [], []]);
});

test('an app that is spread into another keeps a contract only subscribed to, until that is implemented or offered', () => {
  const app = defineApp({ ...defineApp({ services: [listener('mailer', [])] }) });
  const services = [...app.services, implement(Orders, { placed() {}, shipped() {}, total: () => 1 })];
  const changes = [{ schedules: [] }, { services }, { contracts: [Orders] }];
  expect(changes.map((change) => subscribedOnlyIn(defineApp({ ...app, ...change }).contracts))).toEqual([
    [Orders.name],
    [],
    [],
  ]);
});

describeBrowser('the try-it page', () => {
  test('publishes to a contract that is only subscribed to, and offers no call of it', async () => {
    const heard = [];
    const app = defineApp({ services: [listener('mailer', heard)] });
    const { bus, server } = await serve(embedded, { contracts: app.contracts });
    const worker = await startWorker(app, { bus });
    onTestFinished(() => worker.stop());
    const { page, problems } = await openPage({});
    await page.goto(`${server.url}/docs/`);
    await page.getByLabel('Arguments').fill('["a"]');
    await page.getByRole('button', { name: 'Publish' }).press('Enter');
    await waitFor(() => heard.length === 1);
    const methods = await page.locator('#methods a').allTextContents();
    expect([heard, methods, problems]).toEqual([['mailer a'], ['placed(order: string)', 'shipped(order: string)'], []]);
  });

  test('signs in and makes calls under a prefix, with text kept as text and every digit kept', async () => {
    const { logger } = collectingLogger();
    const bus = await connect({ broker: ':memory:', logger });
    onTestFinished(() => bus.close());
    const pay = (note, cents) => {
      if (cents === 0n) throw new Declined({ reason: note });
      return `${note} ${cents}`;
    };
    const services = [implement(Desk, { pay, kind: [() => 'whole', () => 'any number'] })];
    const worker = await startWorker(defineApp({ services }), { bus, logger });
    onTestFinished(() => worker.stop());
    const app = fastify({ forceCloseConnections: true });
    onTestFinished(() => app.close());
    await app.register(callbusHttp, { bus, contracts: [Desk], tokens: 'web:w3b:web.*', prefix: '/bus' });
    const url = await app.listen({ host: '127.0.0.1', port: 0 });

    const { page, problems } = await openPage({ viewport: { width: 360, height: 740 } });
    const answered = (text) => page.getByRole('status').getByText(text).first().waitFor();
    const args = page.getByLabel('Arguments');
    await page.goto(`${url}/bus/docs/`);
    await page.getByText('needs a token').waitFor();
    await page.keyboard.type('w3b\n');
    await page.getByText(MARKUP).waitFor();
    expect(JSON.parse(await args.inputValue())).toEqual({ note: 'lunch', cents: '1' });

    await args.fill(`{"note": "${MARKUP}", "cents": 9007199254740993}`);
    await args.press('Control+Enter');
    await answered(`${MARKUP} 9007199254740993`);
    const curl = await page.getByLabel('curl').textContent();
    expect(curl).not.toContain('w3b');
    expect(JSON.parse(await shell(`${curl} -s`, { TOKEN: 'w3b' })).result).toBe(`${MARKUP} 9007199254740993`);

    await args.fill('{');
    await args.press('Control+Enter');
    await answered('Nothing was sent');
    await args.fill(`["${MARKUP}", 0]`);
    await args.press('Control+Enter');
    await answered('422 fault');
    expect(await page.locator('b').count()).toBe(0);
    expect(await page.evaluate('document.documentElement.scrollWidth')).toBe(360);

    await page.getByRole('link', { name: 'kind(n: number)' }).press('Enter');
    await page.getByRole('heading', { name: 'kind(n: number)' }).waitFor();
    await args.press('Control+Enter');
    await answered('any number');
    await page.getByLabel('Wait').uncheck();
    await page.getByRole('button', { name: 'Send' }).press('Enter');
    await answered('202 queued');
    await page.getByRole('button', { name: 'Check status' }).click();
    await answered('"history"');

    const download = page.waitForEvent('download');
    await page.getByRole('button', { name: 'openapi.json' }).click();
    expect(await (await download).failure()).toBeNull();
    expect(problems).toEqual([]);
  });
});
