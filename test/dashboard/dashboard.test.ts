import { copyFileSync, mkdirSync, symlinkSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { parseExact, stringifyExact } from '../../src/dashboard/json-text.js';
import { describeBrowser } from '../support/browser.js';
import { describeRabbit, spawnNode, tempDir, waitFor } from '../support/index.js';
import { root } from '../support/processes.js';
import { MARKUP, Pay, Ship } from './app.js';
import { dashboard, PHONE } from './harness.js';

const LONG = '9007199254740993';

test('JSON is read and written with every digit kept', () => {
  const text = `{"a":[${LONG},0.12345678901234567891,1e400,-0,"${LONG}"],"__proto__":1}`;
  expect(stringifyExact(parseExact(text))).toBe(text);
  const agrees = (value) => {
    const json = JSON.stringify(value);
    expect([parseExact(json), stringifyExact(parseExact(json))]).toEqual([JSON.parse(json), json]);
  };
  fc.assert(fc.property(fc.jsonValue(), agrees), { seed: 1 });
});

describeBrowser('the dashboard', () => {
  test('leads from signing in to a repaired call, on a phone and with no pointer', async () => {
    const tokens = 'ops:0ps:admin,web:w3b:dash.*';
    const { bus, world, lines, url, page, problems, open, sees, press, follow, parked } = await dashboard({
      tokens,
      browser: PHONE,
    });
    const fits = async () => expect(await page.evaluate('document.documentElement.scrollWidth')).toBe(360);
    const { id } = await bus.send(Pay, (pay) => pay.charge(MARKUP, 5n, 'EUX', 'card-4242'), { id: 'a/b?c#d' });
    await bus.send(Ship, (ship) => ship.book());
    await parked(1);

    await open();
    for (const [secret, before] of [
      ['wrong', 'Sign in to callbus'],
      ['w3b', 'not known here'],
      ['0ps', 'lacks the scope admin'],
    ]) {
      await sees(before);
      await page.keyboard.type(`${secret}\n`);
    }
    await sees('dash.Ship has no worker');
    await sees('1 failed', page.getByRole('figure', { name: 'Failures' }));
    await fits();
    await follow('See why');
    await sees(`No 5 EUX for ${MARKUP}`);
    await fits();
    await follow('See the call');
    await follow('currency: "EUX"');
    await sees('Attempt 2 failed');
    expect(await page.content()).not.toContain('card-4242');
    expect(await page.locator('b').count()).toBe(0);
    await fits();

    const editor = page.getByLabel('Arguments, as JSON');
    const original = await editor.inputValue();
    const replay = page.getByRole('button', { name: 'Replay with changes' });
    for (const [text, finding] of [
      ['{', 'This is not JSON'],
      [original.replace('EUX', 'EURO'), 'currency'],
    ]) {
      await editor.fill(text);
      await sees(finding, page.getByRole('status'));
      expect(await replay.isDisabled()).toBe(true);
    }
    await editor.fill(original.replace('EUX', 'EUR').replace('"5"', LONG));
    await sees('The contract accepts');
    await replay.press('Enter');
    await sees(`paid ${LONG}`);
    expect(world.charged).toEqual([[MARKUP, BigInt(LONG), 'EUR', 'card-4242']]);
    expect(lines).toContainEqual(expect.objectContaining({ action: 'replay', principal: 'ops', callId: id }));
    await fits();

    await page.reload();
    await sees(`paid ${LONG}`);
    await press('Sign out ops');
    await sees('Sign in to callbus');
    expect(await page.evaluate('JSON.stringify(sessionStorage)')).not.toContain('0ps');
    expect(await (await fetch(`${url}/ui/ui.js`)).text()).toMatch(
      /^\/\*! This file includes Preact\.\s+The MIT License/,
    );
    expect(problems).toEqual([]);
  });

  test.each(['groups', '..'])('opens and replays a parked call whose id is %s', async (id) => {
    const { bus, world, problems, open, sees, press, parked } = await dashboard();
    await bus.send(Pay, (pay) => pay.fail('Down'), { id });
    await parked(1);
    await open(`parked/${id}`);
    await sees('Attempt 2 failed');
    world.broken = false;
    await press('Replay');
    await sees('It returned nothing.');
    expect(problems).toEqual([]);
  });

  test('replays and discards only what it showed, and asks first', async () => {
    const { bus, world, page, problems, open, sees, press, parked } = await dashboard();
    const fail = (why, id) => bus.send(Pay, (pay) => pay.fail(why), { id });
    await Promise.all([fail('Down'), fail('Down'), fail('Full'), fail('Lost', 'lost'), fail('Odd')]);
    await parked(5);
    const [dialog, group] = [page.getByRole('dialog'), (name) => page.getByRole('region', { name })];

    await open('parked/lost');
    await press('Discard');
    await press('Discard the call');
    await sees('4 calls in 3 groups');
    await press('Discard all');
    await sees('Discard 4 calls?', dialog);
    await page.keyboard.press('Enter');
    await dialog.waitFor({ state: 'detached' });
    expect(await bus.dead.count()).toBe(4);

    await press('Discard group', group('Down'));
    await fail('Down', 'unseen');
    await parked(5);
    await press('Discard 2 calls');
    await sees('Discarded 2 calls.');
    await sees('3 calls in 3 groups');
    expect((await bus.dead.list({ filter: { errorName: 'Down' } })).map(({ id }) => id)).toEqual(['unseen']);

    world.broken = false;
    await press('Replay group', group('Full'));
    await press('Replay 1 call');
    await sees('2 calls in 2 groups');
    await press('Replay all');
    await press('Replay 2 calls');
    await sees('Nothing is parked');
    await open('calls/unseen');
    await sees('It returned nothing');
    await open('parked/lost');
    await sees('This call is not parked');
    expect(problems).toEqual([]);
  });

  test('finds, follows, cancels and makes calls, and says when the endpoint is gone', async () => {
    const { bus, server, page, problems, open, sees, press, follow } = await dashboard({
      browser: { timezoneId: 'Asia/Tokyo' },
    });
    await (await bus.send(Pay, (pay) => pay.order(2), { id: 'root' })).result();
    const later = await bus.send(Pay, (pay) => pay.charge('needle', 1n, 'EUR'), { delay: '1d' });
    // More text than one search reads.
    const hay = 'x'.repeat(1_000_000);
    for (let sent = 0; sent < 18; sent++) await bus.send(Pay, (pay) => pay.fail(hay), { delay: '1d' });
    await Promise.all(Array.from({ length: 55 }, () => bus.send(Ship, (ship) => ship.book())));
    const rows = (count) => waitFor(async () => (await page.locator('tbody tr').count()) === count);

    await open('calls?interface=dash.Ship');
    await rows(50);
    await press('Show older calls');
    await rows(55);
    await page.getByLabel('Service', { exact: true }).fill('');
    await page.getByLabel('Created from').fill('2020-01-01T09:00');
    await page.getByLabel('Argument value').fill('needle');
    await press('Search');
    await sees('No match so far');
    await press('Search further back');
    await rows(1);
    expect(decodeURIComponent(page.url())).toContain('#/calls?since=2020-01-01T00:00:00.000Z&arg=needle');
    await follow('failed');
    await sees('No call matches');
    await page.goBack();
    await press('Search further back');
    await follow('dash.Pay.charge');
    await press('Cancel');
    await press('Cancel the call');
    await sees('Ended as cancelled');
    expect((await later.status()).status).toBe('cancelled');

    await open('calls/root');
    await sees('depth: 0', page.locator('.tree .tree'));
    await open('schedules');
    await sees('0 3 1 1 *');
    await open('services/dash.Pay.order');
    await press('Send');
    await follow('Open the call');
    await sees('Attempt 1 succeeded');
    await open('calls/none');
    await sees('There is no call with the id');
    expect(problems).toEqual([]);

    await server.close();
    await sees('The endpoint did not answer');
  });

  test('copies a call as a test that fails until the service is mended', async () => {
    const { url, page, open, sees, press, parked } = await dashboard({
      browser: { permissions: ['clipboard-read', 'clipboard-write'] },
    });
    const body = `{"id":"it's","interface":"dash.Pay","method":"charge","args":[${JSON.stringify(MARKUP)},${LONG},"EUX"]}`;
    await fetch(`${url}/v1/calls`, { method: 'POST', headers: { 'content-type': 'application/json' }, body });
    await parked(1);
    await open("parked/it's");
    await press('Copy as test');
    await sees('Copied to the clipboard');

    const cwd = tempDir();
    mkdirSync(join(cwd, 'node_modules'));
    symlinkSync(root, join(cwd, 'node_modules/callbus'));
    copyFileSync(join(root, 'test/dashboard/app.ts'), join(cwd, 'app.ts'));
    writeFileSync(join(cwd, 'call.test.ts'), await page.evaluate('navigator.clipboard.readText()'));
    const jiti = join(root, 'node_modules/jiti/lib/jiti-cli.mjs');
    const run = (CURRENCIES) => spawnNode([jiti, 'call.test.ts'], { cwd, env: { CURRENCIES } }).exited;
    const [broken, mended] = await Promise.all([run('EUR'), run('EUX')]);
    expect(broken).toMatchObject({ code: 1, output: expect.stringContaining(`No ${LONG} EUX for <b>`) });
    expect(mended).toMatchObject({ code: 0, output: expect.stringMatching(/pass 1\b/) });
  });

  describeRabbit('on RabbitMQ with no ledger', (site) => {
    test('shows what the broker knows, repairs a call, and scans only when asked', async () => {
      const { bus, world, page, problems, open, sees, press, follow, parked } = await dashboard({
        place: await site.fresh(),
      });
      await bus.send(Pay, (pay) => pay.charge('tea', 5n, 'EUX'));
      await bus.send(Ship, (ship) => ship.book());
      await parked(1);
      const asked = [];
      page.on('request', (request) => asked.push(new URL(request.url()).pathname));
      const times = (route) => asked.filter((path) => path.includes(route)).length;

      await open();
      await sees('dash.Ship has no worker');
      await sees('1 parked', page.getByRole('figure', { name: 'Parked' }));
      await follow('Calls');
      await sees('Searching calls needs a ledger');
      await follow('Parked');
      await sees('No 5 EUX for tea');
      const polls = times('/v1/overview');
      await waitFor(() => times('/v1/overview') > polls);
      expect(times('/v1/dead')).toBe(1);

      await follow('See the call');
      await follow('note: "tea"');
      await page.getByLabel('Arguments, as JSON').fill('{"note": "tea", "cents": 5, "currency": "EUR"}');
      await press('Replay with changes');
      await sees('Nothing is parked');
      await waitFor(() => world.charged.length > 0);
      expect(world.charged).toEqual([['tea', 5n, 'EUR', undefined]]);
      expect(problems).toEqual([]);
    });
  });
});
