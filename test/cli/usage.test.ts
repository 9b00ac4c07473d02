import { readdirSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { root, runCli, tempDir } from '../support/index.js';
import { EXAMPLE } from './harness.js';

const example = join(root, EXAMPLE);

test.each([
  ['wroker', 'Did you mean worker?'],
  ['send a.B.c --dealy 5m', 'Did you mean --delay?'],
  ['send a.B.c --delay soon', 'Give a duration such as'],
  ['send a.B.c --at 2030-01-01T09:00:00', 'It has no time zone'],
  ['send a.B.c --header a', 'name=value'],
  ['send', 'Give a method'],
  ['send a.B.c --file calls.jsonl', 'not both'],
  ['send --file missing.jsonl', 'There is no file missing.jsonl'],
  ['call charge', 'such as shop.Billing.charge'],
  ['call a.B.c [o-1]', 'is not JSON'],
  ['call a.B.c --broker redis://localhost', 'CALLBUS_BROKER'],
  ['worker missing.ts', 'There is no file'],
  ['serve app.ts --port 70000', 'Give a port'],
])('callbus %s is wrong usage', async (line, advice) => {
  const { code, stdout, stderr } = await runCli(line.split(' '), { cwd: tempDir() });
  expect([code, stdout]).toEqual([2, '']);
  expect(stderr).toContain(advice);
  expect(stderr).not.toMatch(/^\s+at /m);
});

test('--version and --help succeed', async () => {
  const [version, help] = await Promise.all([runCli(['--version']), runCli(['send', '--help'])]);
  expect(version).toMatchObject({
    code: 0,
    stdout: `${JSON.parse(readFileSync(join(root, 'package.json'))).version}\n`,
  });
  expect(help).toMatchObject({ code: 0, stdout: expect.stringMatching(/CALLBUS_BROKER[^]*Examples:/) });
});

test('--app refuses a mistyped method before anything is stored', async () => {
  const cwd = tempDir();
  const { code, stderr } = await runCli(['send', 'shop.Billing.chrage', '--app', example], { cwd });
  expect([code, stderr]).toEqual([1, expect.stringContaining('Did you mean "charge"?')]);
  expect(readdirSync(cwd)).toEqual([]);
});

test('a flag wins over the environment, which wins over .env', async () => {
  const storeUsed = async (env, ...flags) => {
    const cwd = tempDir();
    writeFileSync(join(cwd, '.env'), '\ufeffCALLBUS_BROKER="file:dotenv/bus.db"\r\nLOG_LEVEL=\r\n');
    expect(await runCli(['send', 'a.B.c', ...flags], { cwd, env })).toMatchObject({ code: 0, stderr: '' });
    return readdirSync(cwd).filter((name) => name !== '.env');
  };
  const env = { CALLBUS_BROKER: 'file:real/bus.db' };
  const used = await Promise.all([storeUsed({}), storeUsed(env), storeUsed(env, '--broker', 'file:flag/bus.db')]);
  expect(used).toEqual([['dotenv'], ['real'], ['flag']]);
});
