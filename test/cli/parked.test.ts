import { expect, test } from 'vitest';
import { ids, shop } from '../client/harness.js';
import { runCli, waitFor } from '../support/index.js';
import { embeddedSite } from '../support/suites.js';

const NOISY = 'Red \u001b[31m\u009b2J\u202e\r\nalert';

async function parkedShop() {
  const site = await shop(embeddedSite);
  await site.park(['a', 'b', 'c'], NOISY);
  const env = { CALLBUS_BROKER: site.place.broker, CALLBUS_NAMESPACE: site.place.namespace };
  return { ...site, dead: (line) => runCli(['dead', ...line.split(' ')], { env }) };
}

test('parked calls are listed and shown, with nothing that a terminal would obey', async () => {
  const { dead } = await parkedShop();
  const [table, shown, json] = await Promise.all(
    ['list --limit 3 --after a', 'show note', 'list --json --method parked.Pay.note --since 1h'].map(dead),
  );
  expect(table.stdout.trimEnd().split('\n')).toEqual([
    expect.stringMatching(/^ID +PARKED +CALL +ATTEMPTS +CODE +MESSAGE$/),
    expect.stringMatching(/^b +\S+Z +parked\.Pay\.charge +1 +fault/),
    expect.stringMatching(/^c /),
    expect.stringMatching(/^note .* 2 +target_failed .*Red \\u001b\[31m/),
  ]);
  expect(table.stderr).toContain('--after note');
  expect(shown.stdout).toMatch(/Stack:[^]*Caused by:\n.*The root cause[^]*Descriptor:/);
  expect(JSON.parse(json.stdout)).toMatchObject([{ id: 'note', descriptor: { args: [NOISY] } }]);
  for (const { stdout } of [table, shown, json]) expect(stdout).toMatch(/^[\n -~…]+$/);
});

test('parked calls are replayed and discarded, and all of them only with --all', async () => {
  const { dead, bus, ran } = await parkedShop();
  const wrong = ['discard', 'discard a --all', 'replay --all --args []', 'discard --before 2026', 'discard --code x'];
  for (const { code, stderr } of await Promise.all(wrong.map(dead))) expect(code, stderr).toBe(2);
  const refused = await dead('replay a --args ["a","lots"] --json');
  expect([refused.code, JSON.parse(refused.stdout).error.code]).toEqual([1, 'invalid_arguments']);
  expect(await bus.dead.count()).toBe(4);

  const outputs = await Promise.all(['replay a --args ["a",7]', 'discard b', 'discard --method note --json'].map(dead));
  expect(outputs.map(({ stdout }) => stdout)).toEqual(['Replayed a.\n', 'Discarded b.\n', '{"discarded":1}\n']);
  await waitFor(() => ran.length === 1);
  expect(ran).toEqual([{ id: 'a', args: ['a', 7n, undefined] }]);
  expect(ids(await bus.dead.list())).toEqual(['c']);
  expect((await dead('replay --all')).stdout).toBe('Replayed 1 call.\n');
});
