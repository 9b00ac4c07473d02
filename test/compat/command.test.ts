import { join } from 'node:path';
import { expect, test } from 'vitest';
import { deployment } from '../cli/harness.js';
import { embeddedSite, runCli } from '../support/index.js';
import { Billing } from './app.js';

test('callbus check records the contracts, passes a safe change, and fails one that strands calls', async () => {
  const { env, data, connect } = await deployment(embeddedSite);
  const check = (CURRENCY, ...flags) =>
    runCli(['check', 'test/compat/app.ts', '--snapshot', join(data, 'snapshot.json'), ...flags], {
      env: { ...env, CURRENCY },
    });
  expect(await check('')).toMatchObject({ code: 2, stderr: expect.stringContaining('Write it with --update') });
  expect(await check('', '--update')).toMatchObject({ code: 0, stdout: expect.stringContaining('Wrote 1 interface') });
  const bus = await connect();
  await Promise.all(Array.from({ length: 37 }, (_, n) => bus.send(Billing, (billing) => billing.charge(`o-${n}`))));

  const [safe, breaking] = await Promise.all([check('optional', '--queued', '--json'), check('required', '--queued')]);
  expect([safe.code, JSON.parse(safe.stdout)]).toEqual([
    0,
    {
      ok: true,
      changed: true,
      findings: [{ level: 'workers_first', subject: 'check.Billing.charge', message: 'parameter "currency" is new.' }],
      queued: { checked: 37, refusals: [], sleeping: 0, stranded: [], retired: [], unchecked: [], foreign: 0 },
    },
  ]);
  expect(breaking.code).toBe(1);
  expect(breaking.stdout).toContain('check.Billing.charge: parameter "currency" is new and required');
  expect(breaking.stdout).toContain(
    'check.Billing.charge: 37 waiting calls would fail: argument "currency" is missing\n',
  );
  expect(breaking.stderr).toBe('error: The check found 1 breaking change and 37 waiting calls that would fail.\n');
});
