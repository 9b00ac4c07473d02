import { once } from 'node:events';
import { mkdirSync, writeFileSync } from 'node:fs';
import { createServer } from 'node:http';
import { dirname, join } from 'node:path';
import { text } from 'node:stream/consumers';
import { pathToFileURL } from 'node:url';
import * as callbus from 'callbus';
import { servicesFromFile, servicesFromFolder } from 'callbus';
import { expect, onTestFinished, test, vi } from 'vitest';
import { curlLine, shell } from '../cli/harness.js';
import { failureOf, serve } from '../worker/harness.js';
import { runCli, spawnCli, tempDir } from '../support/index.js';
import { embeddedSite } from '../support/suites.js';

const IMPORT = "import { contract, currentCall, implement, method, t } from 'callbus';\n";
const contractOf = (name) =>
  `contract('${name}', { who: method({ returns: t.String() }) }, { aliases: ['old.${name}'] })`;
// currentCall() throws unless the module and the worker share one instance of callbus.
const serviceOf = (name) => `implement(${contractOf(name)}, { who: () => currentCall().interface })`;
const exporting = (name) => `${IMPORT}export default ${serviceOf(name)};`;
const CONTRACTS =
  IMPORT + [...'ABCDE'].map((name) => `export const ${name} = ${contractOf(`reg.${name}`)};`).join('\n');
const BROKEN = 'throw new Error("No database.");';

function folderOf(files) {
  const folder = tempDir();
  for (const [path, content] of Object.entries(files)) {
    mkdirSync(dirname(join(folder, path)), { recursive: true });
    writeFileSync(
      join(folder, path),
      typeof content === 'string' || Buffer.isBuffer(content) ? content : JSON.stringify(content),
    );
  }
  return folder;
}

function mapOf(entries, files = {}) {
  const withContracts = Object.entries(entries).map(([name, entry]) => [
    name,
    { contract: './contracts.ts', ...entry },
  ]);
  return join(
    folderOf({ 'services.json': Object.fromEntries(withContracts), 'contracts.ts': CONTRACTS, ...files }),
    'services.json',
  );
}

async function answersOf(services) {
  const { bus } = await serve(embeddedSite, services);
  return Promise.all(services.map(({ contract }) => bus.client(contract).who()));
}

function setVariable(name, value) {
  vi.stubEnv(name, value);
  onTestFinished(() => vi.unstubAllEnvs());
}

test('a loaded module gets every export of the running callbus', async () => {
  onTestFinished(() => delete globalThis.seenByModule);
  const module = `import * as all from 'callbus';\nglobalThis.seenByModule = all;\n${exporting('reg.A')}`;
  await servicesFromFolder(folderOf({ 'a.ts': module }));
  expect(Object.keys(callbus)).toContain('servicesFromFolder');
  for (const [name, value] of Object.entries(callbus)) expect(globalThis.seenByModule[name], name).toBe(value);
});

test("a folder's services are found at any depth, but for what is skipped or excluded", async () => {
  const skipped = [
    'a.test.ts',
    'a.d.ts',
    '_helper.ts',
    '_lib/x.ts',
    'node_modules/x/x.js',
    'notes.md',
    'legacy/x.ts',
    'deep/x.old.ts',
  ];
  const folder = folderOf({
    'a.ts': exporting('reg.A'),
    'contracts.ts': CONTRACTS,
    'deep/b.ts': `${IMPORT}export const list = [${serviceOf('reg.B')}], c = ${serviceOf('reg.C')}, other: number = 1;`,
    'index.ts': "export { default } from './a.ts';",
    ...Object.fromEntries(skipped.map((path) => [path, BROKEN])),
  });
  const services = await servicesFromFolder(pathToFileURL(folder), { exclude: ['./legacy/', '**/*.old.ts'] });
  expect((await answersOf(services)).sort()).toEqual(['reg.A', 'reg.B', 'reg.C']);
});

test("all of a folder's mistakes are reported at once, each with its file", async () => {
  const folder = folderOf({
    'a.ts': exporting('reg.A'),
    'b.ts': exporting('reg.A'),
    'c.ts': BROKEN,
    'd.ts': 'const x = 1;',
  });
  expect((await failureOf(servicesFromFolder(folder))).message.replaceAll(`${folder}/`, '').split('\n')).toEqual([
    'b.ts: reg.A is already implemented by a.ts. Keep one.',
    'c.ts: it could not be loaded: No database.',
    expect.stringContaining('d.ts: it exports no service.'),
  ]);
  await expect(servicesFromFolder(folder, { exclude: ['bb.ts'] })).rejects.toThrow('Did you mean "b.ts"?');
  await expect(servicesFromFolder(folder, { exclude: ['*'] })).rejects.toThrow('has no service');
  await expect(servicesFromFolder(join(folder, 'a.ts'))).rejects.toThrow('There is no folder');
});

test('a map takes an object, a class, a factory or plain functions, with the options of implement', async () => {
  const file = mapOf(
    {
      'reg.A': { module: './targets.ts', concurrency: 3, methods: { who: { retry: { attempts: '2' } } } },
      'old.reg.B': { module: './targets.ts#Kind' },
      'reg.C': { module: './targets.ts#factory' },
      'reg.D': { module: './functions.ts' },
      'reg.E': { module: './common.cjs' },
    },
    {
      'targets.ts': `export default { who: () => 'object' };
        export class Kind { name = 'class'; who() { return this.name; } }
        export const factory = (scope) => ({ who: () => scope.call.interface });`,
      'functions.ts': `${IMPORT}export const who = () => currentCall().method;`,
      'common.cjs': "module.exports = class { who() { return 'CommonJS'; } };",
    },
  );
  const services = await servicesFromFile(file);
  expect(await answersOf(services)).toEqual(['object', 'class', 'reg.C', 'who', 'CommonJS']);
  expect([services[0].plan.concurrency, services[0].plan.methods.get('who').retry.attempts]).toEqual([3, 2]);
});

test("a map's remote targets get their secrets from the environment or from a module", async () => {
  const server = createServer(async (request, response) => {
    const [body, who] = [await text(request), request.headers.authorization];
    response.setHeader('content-type', request.url === '/rpc' ? 'application/json' : 'text/xml');
    response.end(
      request.url === '/rpc'
        ? JSON.stringify({ jsonrpc: '2.0', id: JSON.parse(body).id, result: who })
        : `<s:Envelope xmlns:s="http://schemas.xmlsoap.org/soap/envelope/"><s:Body><whoResponse xmlns="http://tempuri.org/"><whoResult>${who}</whoResult></whoResponse></s:Body></s:Envelope>`,
    );
  });
  await once(server.listen(0, '127.0.0.1'), 'listening');
  onTestFinished(() => server.close().closeAllConnections());
  setVariable('HUB', `http://127.0.0.1:${server.address().port}`);
  setVariable('HUB_TOKEN', 's3$&cret');
  const file = mapOf(
    {
      'reg.A': { jsonRpc: { url: '${HUB}/rpc', credentials: { token: '${HUB_TOKEN}$${kept}' } } },
      'reg.B': { soap: { url: '${HUB}/soap', service: 'IB', credentials: './vault.ts' }, breaker: { failures: 2 } },
    },
    { 'vault.ts': 'export default (call) => ({ token: call.method });' },
  );
  expect(await answersOf(await servicesFromFile(file))).toEqual(['Bearer s3$&cret${kept}', 'Bearer who']);
});

test("all of a map's mistakes are reported at once, each with the file and the entry, and with no secret", async () => {
  setVariable('SECRET', 'hunter22');
  const module = './ok.ts';
  const cases = [
    [{ modul: module }, 'It has "modul". Did you mean "module"?'],
    [{ module, soap: {} }, 'both "module" and "soap"'],
    [{ module: './gone.ts' }, '"module" is "./gone.ts", but there is no file'],
    [{ module: './ok.ts#whoo' }, 'no export "whoo". Did you mean "who"?'],
    [{ module: './broken.ts' }, 'could not be loaded: No database.'],
    [{ module: './contracts.ts' }, 'has no method "who"'],
    [{ module, concurency: 2 }, 'Did you mean "concurrency"?'],
    [{ module, methods: { who: { retry: 3 } } }, '"methods.who.retry" must be an object'],
    [{ module, timeout: '${SECRET}' }, '${SECRET}'],
    [{ soap: { url: '${UNSET_URL}' } }, 'variable UNSET_URL is not set'],
    [{ module, timeout: null }, '"timeout" is null'],
    [{ jsonRpc: { url: 'http://127.0.0.1', credentials: { key: 'hunter22' } } }, 'neither PEM text nor a file'],
    [{ jsonRpc: {} }, 'url'],
    [{ module, contract: module }, 'exports no contract with that name or alias'],
  ];
  const names = cases.map((_, index) => `reg.N${index}`);
  const file = mapOf(Object.fromEntries(cases.map(([entry], index) => [names[index], entry])), {
    'contracts.ts': IMPORT + names.map((name, index) => `export const N${index} = ${contractOf(name)};`).join('\n'),
    'ok.ts': 'export const who = () => "";',
    'broken.ts': BROKEN,
  });
  const { message } = await failureOf(servicesFromFile(file));
  const lines = message.split('\n');
  expect(lines.map((line) => line.split(': ')[0])).toEqual(names.map((name) => `${file}, entry "${name}"`));
  expect(lines).toEqual(cases.map(([, reason]) => expect.stringContaining(reason)));
  expect(message).not.toContain('hunter22');
});

test('a map may be UTF-16 with accents apart, and one that is not JSON names the line', async () => {
  const map = '\ufeff{\r\n"reg.A": { "contract": "./contracts.ts", "module": "./e\u0301.ts" }\r\n}';
  const files = { 'é.ts': 'export const who = () => "";', 'services.json': Buffer.from(map, 'utf16le') };
  expect(await servicesFromFile(mapOf({}, files))).toHaveLength(1);
  await expect(servicesFromFile(mapOf({}, { 'services.json': '{\n"a": {},\n}' }))).rejects.toThrow(
    /services\.json is not JSON.* on line 3/,
  );
  await expect(servicesFromFile(mapOf({}, { 'services.json': '[]' }))).rejects.toThrow(
    'must map interfaces to entries',
  );
});

test('the command runs a folder or a map, and refuses a wrong one in a line', async () => {
  const cwd = folderOf({
    'services/a.js': exporting('reg.A'),
    'contracts.ts': CONTRACTS,
    'b.js': 'exports.who = () => "reg.B";',
    'map.json': { 'reg.B': { contract: './contracts.ts', module: './b.js' } },
    'wrong.json': { 'reg.B': { contract: './contracts.ts' } },
  });
  const answer = async (app) => {
    const dev = spawnCli(['dev', app, '--port', '0', '--broker', ':memory:'], { cwd });
    return JSON.parse(await shell(await curlLine(dev))).result;
  };
  const [folder, map, wrong] = await Promise.all([
    answer('services'),
    answer('map.json'),
    runCli(['worker', 'wrong.json'], { cwd }),
  ]);
  expect([folder, map]).toEqual(['reg.A', 'reg.B']);
  expect([wrong.code, wrong.stderr]).toEqual([
    2,
    expect.stringMatching(/^error: wrong\.json, entry "reg\.B": it needs a target.*\n$/),
  ]);
});
