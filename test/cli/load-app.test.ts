import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { runCli, spawnNode, tempDir } from '../support/index.js';
import { curlLine, installedProject, shell } from './harness.js';

const NAMES = '{ contract, currentCall, defineApp, implement, method, param, t }';
// currentCall() throws unless the app and the command share one instance of callbus.
const APP = `defineApp({ services: [implement(
  contract('cli.Who', { am: method({ params: [param('name', t.String({ examples: ["it's me"] }))], returns: t.String() }) }),
  { am: (name) => name + ' in ' + currentCall().method },
)] })`;
const ESM = `import ${NAMES} from 'callbus';\nexport default ${APP};`;
const COMMON_JS = `const ${NAMES} = require('callbus');\nmodule.exports = ${APP};`;

function project(type, file, source) {
  const installed = installedProject();
  writeFileSync(join(installed.cwd, 'package.json'), JSON.stringify({ type }));
  writeFileSync(join(installed.cwd, file), source);
  return installed;
}

test.each([
  ['module', 'app.ts', ESM],
  ['module', 'app.js', ESM],
  ['commonjs', 'app.ts', ESM],
  ['commonjs', 'app.js', COMMON_JS],
])("a %s project's %s shares the installed callbus with the command", async (type, file, source) => {
  const { cwd, cli } = project(type, file, source);
  const env = { CALLBUS_TOKENS: 'ops:a-secret-that-is-long-enough:admin' };
  const dev = spawnNode([cli, 'dev', file, '--port', '0', '--broker', ':memory:'], { cwd, env });
  const answer = await shell(await curlLine(dev), { TOKEN: 'a-secret-that-is-long-enough' });
  expect(JSON.parse(answer)).toMatchObject({ result: "it's me in am" });
  expect(dev.output).not.toContain('a-secret');
});

test("the command of another copy is refused, and names the project's", async () => {
  const { cwd } = project('module', 'app.js', ESM);
  const { code, stderr } = await runCli(['worker', 'app.js'], { cwd });
  expect([code, stderr]).toEqual([2, expect.stringContaining(`another copy of callbus, in ${cwd}/node_modules`)]);
});

test('an app that throws is shown with its stack; a file that exports none is told what to write', async () => {
  const cwd = tempDir();
  writeFileSync(join(cwd, 'throws.ts'), "const why: string = 'No database.';\nthrow new TypeError(why);");
  writeFileSync(join(cwd, 'empty.ts'), 'export const app = 1;');
  const [throws, empty] = await Promise.all(['throws.ts', 'empty.ts'].map((file) => runCli(['worker', file], { cwd })));
  expect([throws.code, throws.stderr]).toEqual([1, expect.stringMatching(/No database\.\n\s+at .*throws\.ts:2/)]);
  expect([empty.code, empty.stderr]).toEqual([2, expect.stringMatching(/^[^\n]*export default defineApp[^\n]*\n$/)]);
});
