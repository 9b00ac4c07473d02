import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { installedProject } from '../cli/harness.js';
import { spawnNode } from '../support/index.js';
import { root } from '../support/processes.js';

test("the README's example runs as it is written, and its process ends by itself", { timeout: 120_000 }, async () => {
  const [[, greeter], [, main]] = readFileSync(join(root, 'README.md'), 'utf8').matchAll(/```ts\n(.*?)```/gs);
  const { cwd, cli } = installedProject();
  writeFileSync(join(cwd, 'greeter.ts'), greeter);
  writeFileSync(join(cwd, 'main.ts'), main);
  await spawnNode([cli, 'generate', 'greeter.ts'], { cwd }).succeeded();
  const output = await spawnNode([join(root, 'node_modules/jiti/lib/jiti-cli.mjs'), 'main.ts'], { cwd }).succeeded();
  expect(output).toContain('Hello, world!');
});
