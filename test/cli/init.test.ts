import { readdirSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { runCli, spawnNode, tempDir } from '../support/index.js';
import { root } from '../support/processes.js';
import { installedProject, logs } from './harness.js';

const JITI = join(root, 'node_modules/jiti/lib/jiti-cli.mjs');

test('a new project runs at once, and dev follows its changes', { timeout: 180_000 }, async () => {
  const { cwd, cli } = installedProject();
  const run = (...args) => spawnNode(args, { cwd }).succeeded();
  const edit = (file, from, to) =>
    writeFileSync(join(cwd, file), readFileSync(join(cwd, file), 'utf8').replace(from, to));
  expect(await run(cli, 'init')).toContain('npx callbus dev app.ts');
  const starter = readFileSync(join(cwd, 'greeter.contract.ts'), 'utf8');
  const dev = spawnNode([cli, 'dev', 'app.ts', '--port', '0'], { cwd });
  const ready = (times) =>
    dev.waitUntil(() => logs(dev, { event: 'process_ready' }).length === times, { timeout: 90_000 });

  expect(await run(JITI, 'app.test.ts')).toMatch(/pass 1\b/);
  await ready(1);
  expect(await run(JITI, 'producer.ts')).toContain('Hello, world!');

  edit('greeter.ts', 'name: string', '/** @maxLength 3 */ name: string');
  await ready(2);
  const refused = await spawnNode([cli, 'call', 'demo.Greeter.greet', '["world"]'], { cwd }).exited;
  expect([refused.code, refused.stderr]).toEqual([1, expect.stringContaining('invalid_arguments')]);
  // So the starter's contract is what the generator writes.
  expect(readFileSync(join(cwd, 'greeter.contract.ts'), 'utf8').replace('{ maxLength: 3 }', '')).toBe(starter);

  edit('app.ts', 'export default', 'export defaul');
  await dev.waitForLine('Waiting for a change.');
  edit('app.ts', 'export defaul', 'export default');
  await ready(3);
  expect((await dev.stop()).code).toBe(0);
});

test('init overwrites nothing', async () => {
  const cwd = tempDir();
  writeFileSync(join(cwd, 'package.json'), 'mine');
  writeFileSync(join(cwd, 'app.ts'), 'mine');
  const refused = await runCli(['init'], { cwd });
  expect([refused.code, refused.stderr]).toEqual([2, expect.stringContaining('app.ts would be overwritten')]);
  expect(readdirSync(cwd).sort()).toEqual(['app.ts', 'package.json']);

  const other = tempDir();
  writeFileSync(join(other, 'package.json'), 'mine');
  expect((await runCli(['init', other])).stdout).toContain(`kept  ${other}/package.json`);
  expect(readFileSync(join(other, 'package.json'), 'utf8')).toBe('mine');
});
