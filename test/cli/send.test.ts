import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { defineApp, startWorker } from 'callbus';
import { expect, onTestFinished, test } from 'vitest';
import { listener } from '../events/harness.js';
import { describeEachBroker, embeddedSite, waitFor } from '../support/index.js';
import { Gated } from './apps/gated-contract.js';
import { deployment, GATED, logged, logs } from './harness.js';

const echo = (amount) => `{"interface":"cli.Gated","method":"echo","args":[${amount}]}`;
const amounts = (worker) => logs(worker, { event: 'echo' }).map(({ seen }) => seen.amount);

describeEachBroker('callbus send', (site) => {
  test('carries exact numbers and its flags, and streams more lines than may be in flight', async () => {
    const app = await deployment(site);
    const numbers = Array.from({ length: 300 }, (_, index) => String(index));
    // The delay must outlast connecting and declaring the ladder, or the call is rightly reported as queued.
    const flags = '--id mine --correlation-id run-7 -H a=1 -H b=x=y --delay 5s --deadline 2099-01-01T00:00:00Z --json';
    const before = Date.now();
    const [one, many] = await Promise.all([
      app.run(['send', 'cli.Gated.echo', '[12345678901234567891]', ...flags.split(' ')]),
      app.run(['send', '--file', '-'], `\ufeff${numbers.map(echo).join('\r\n\r\n')}`),
    ]);
    expect(one).toMatchObject({ code: 0, stdout: '{"id":"mine","status":"scheduled"}\n' });
    expect(many).toMatchObject({ code: 0, stdout: 'Sent 300 calls.\n' });

    const worker = await app.start('worker', GATED);
    const { seen, deadline, at } = await logged(worker, { callId: 'mine', event: 'echo' });
    const amount = '12345678901234567891';
    expect(seen).toEqual({ id: 'mine', correlationId: 'run-7', headers: { a: '1', b: 'x=y' }, amount });
    expect(deadline).toBe('2099-01-01T00:00:00.000Z');
    expect(at).toBeGreaterThanOrEqual(before + 5000);
    await worker.waitUntil(() => amounts(worker).length >= 301);
    expect(amounts(worker).sort()).toEqual([...numbers, amount].sort());
  });
});

test('a file may be one descriptor or an array; one with a bad call says where, and sends nothing', async () => {
  const app = await deployment(embeddedSite);
  const send = (name, text, ...flags) => {
    writeFileSync(join(app.data, name), text);
    return app.run(['send', '--file', join(app.data, name), ...flags]);
  };
  const [single, array, ...refused] = await Promise.all([
    send('single.json', JSON.stringify(JSON.parse(echo(1)), null, 2)),
    send('array.json', `[\n${echo(2)},\n${echo(3)}\n]`, '--json'),
    send('first.jsonl', `{"interface":\n${echo(90)}\n`),
    send('third.jsonl', `${echo(91)}\n\n${echo('"12,00"')}\n`, '--app', GATED),
    send('item.json', `[${echo(92)},{"method":"echo"}]`),
    send('syntax.json', `[\n${echo(93)}\n${echo(94)}\n]`),
  ]);
  expect([single.stdout, array.stdout]).toEqual(['Sent 1 call.\n', '{"sent":2}\n']);
  expect(refused.map(({ code }) => code)).toEqual([1, 1, 1, 1]);
  expect(refused.map(({ stderr }) => stderr)).toEqual([
    expect.stringMatching(/first\.jsonl, line 1: .*not JSON.* Nothing was sent\.\n$/),
    expect.stringMatching(/third\.jsonl, line 3: cli\.Gated\.echo: argument "amount".* Nothing was sent\.\n$/),
    expect.stringMatching(/item\.json, item 2 on line 1: .*interface.* Nothing was sent\.\n$/),
    expect.stringMatching(/syntax\.json, item 1 on line 2: .*not JSON.* on line 3\. Nothing was sent/),
  ]);

  const worker = await app.start('worker', GATED);
  await (await app.connect()).request(Gated, (g) => g.echo(4n));
  await worker.stop();
  expect(amounts(worker).sort()).toEqual(['1', '2', '3', '4']);
});

test('callbus publish reaches a subscriber by a method in Pascal case, without --app', async () => {
  const [app, heard] = [await deployment(embeddedSite), []];
  const worker = await startWorker(defineApp({ services: [listener('mailer', heard)] }), { bus: await app.connect() });
  onTestFinished(() => worker.stop());
  await app.out('publish', 'events.Orders.Placed', '{"Order":"o-1"}');
  await waitFor(() => heard.length > 0);
  expect(heard).toEqual(['mailer o-1']);
});

test('callbus call gives up after --timeout, and says that no worker is there', async () => {
  const app = await deployment(embeddedSite);
  const { code, stdout, stderr } = await app.run(['call', 'cli.Gated.echo', '[1]', '--timeout', '500ms']);
  expect([code, stdout]).toEqual([1, '']);
  expect(stderr).toMatch(/^error \(deadline_exceeded\): .*No worker consumes cli\.Gated/);
});
