import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { setImmediate } from 'node:timers/promises';
import { CallError } from 'callbus';
import fc from 'fast-check';
import { expect, onTestFinished, test, vi } from 'vitest';
import { withCaller } from '../../src/cli/calls/caller.js';
import { check } from '../../src/cli/check.js';
import { readEnvFile } from '../../src/cli/config/env-file.js';
import { mistypedVariables } from '../../src/cli/config/environment.js';
import { sendFile } from '../../src/cli/calls/send-file.js';
import { findSources } from '../../src/cli/app/sources.js';
import { splitDocument } from '../../src/cli/calls/split-calls.js';
import { tempDir } from '../support/index.js';

const ENCODINGS = {
  'UTF-8': (text) => Buffer.from(text),
  'marked UTF-8 with CRLF and blank lines': (text) => Buffer.from(`\ufeff\n${text}\n \n`.replaceAll('\n', '\r\n')),
  'marked UTF-16LE': (text) => Buffer.from(`\ufeff${text.replaceAll('\n', '\r\n')}`, 'utf16le'),
  'unmarked UTF-16BE': (text) => Buffer.from(text, 'utf16le').swap16(),
};

const callOf = (arg) => ({ interface: 'a.B', method: 'f', args: [arg] });
const linesOf = (args) => args.map((arg) => JSON.stringify(callOf(arg))).join('\n');
const CALL = linesOf([1]);

function fileOf(content, name = 'calls', folder = tempDir()) {
  writeFileSync(join(folder, name), content);
  return join(folder, name);
}

/** Sends a file to a store in memory, and gives the arguments that were stored. `before` runs ahead of each send. */
function send(path, { skip = 0, before = () => {} } = {}) {
  const [stored, stop] = [[], new AbortController()];
  return withCaller({ broker: ':memory:', logLevel: 'silent', declare: true }, async (caller) => {
    const store = caller.send.bind(caller);
    vi.spyOn(caller, 'send').mockImplementation(async (prepared) => {
      const [arg] = prepared.descriptor.args;
      await before(arg, stop);
      await store(prepared);
      stored.push(arg);
    });
    const error = await sendFile(caller, { path, skip, options: {}, stopSignal: () => stop.signal }).then(
      () => undefined,
      ({ message }) => message,
    );
    return { stored, error };
  });
}

test.each(Object.entries(ENCODINGS))('files in %s give the same values', async (_name, encode) => {
  const args = ['é😀', '\\"],{', { list: [1, [2]] }];
  const calls = args.map(callOf);
  const asJq = calls.map((call) => JSON.stringify(call, null, 2)).join('\n');
  for (const text of [linesOf(args), JSON.stringify(calls), JSON.stringify(calls, null, '\t'), asJq]) {
    expect(await send(fileOf(encode(text)))).toEqual({ stored: args });
  }

  const env = '# café\nCALLBUS_NAMESPACE=shop # ours\n\nexport CALLBUS_TOKENS="é:a#b:admin"';
  expect(readEnvFile(fileOf(encode(env)))).toEqual({ CALLBUS_NAMESPACE: 'shop', CALLBUS_TOKENS: 'é:a#b:admin' });

  const folder = tempDir();
  const [module, map] = [fileOf('', 'b.ts', folder), fileOf(encode('{"a.B":{"module":"./b.ts"}}'), 'map.json', folder)];
  expect([...findSources(map).files]).toEqual([map, module]);
});

test('a snapshot that was saved as UTF-16 is the same snapshot', async () => {
  const write = vi.spyOn(process.stdout, 'write').mockReturnValue(true);
  onTestFinished(() => write.mockRestore());
  const [app, snapshot] = ['test/cli/apps/gated.ts', fileOf('')];
  await check(app, { snapshot, update: true });
  writeFileSync(snapshot, ENCODINGS['marked UTF-16LE'](readFileSync(snapshot, 'utf8')));
  await check(app, { snapshot, json: true });
  expect(JSON.parse(write.mock.lastCall[0])).toEqual({ ok: true, changed: false, findings: [] });
});

test('an array is split as JSON.parse reads it, wherever its chunks end, and what that refuses is refused', async () => {
  const items = fc.array(fc.jsonValue({ maxDepth: 2 }), { maxLength: 4 });
  const outcome = async (read) => await read().catch(() => 'refused');
  const property = fc.asyncProperty(
    items,
    fc.nat(2),
    fc.nat(),
    fc.integer({ min: 1, max: 9 }),
    async (value, indent, at, size) => {
      const whole = JSON.stringify(value, null, indent);
      const cut = 1 + (at % whole.length);
      for (const text of [
        whole,
        whole.slice(0, cut) + whole.slice(cut + 1),
        whole.slice(0, cut) + whole.slice(cut - 1),
      ]) {
        const split = async () => {
          const chunks = Buffer.from(text)
            .toString('latin1')
            .match(new RegExp(`.{1,${size}}`, 'gs'));
          const found = [];
          for await (const { bytes } of splitDocument(chunks, 'file', true)) found.push(JSON.parse(bytes));
          return found;
        };
        expect(await outcome(split)).toEqual(await outcome(async () => JSON.parse(text)));
      }
    },
  );
  await fc.assert(property, { seed: 1, numRuns: 300 });
});

test.each([
  [`[\n${CALL},\n\n{"interface":"a.B"}\n]`, 'item 2 on line 4: The descriptor cannot be read'],
  [`${CALL}\n// refunds\n${CALL}`, 'line 2: The line is not JSON: Unexpected token. JSON has no comments'],
  [`[\n${CALL},\n]`, 'line 3: There is a comma too many'],
  [`[\n${CALL},\n${CALL}`, 'line 3: The array has no closing "]"'],
  [`[${CALL}]\n[${CALL}]`, 'line 2: Something follows the array'],
  [Buffer.from(`[${CALL},\n{\n"é":1}]`, 'latin1'), 'not UTF-8 or UTF-16 text: see line 3'],
  [Buffer.from(linesOf([1, 'é']), 'latin1'), 'line 2: The line is not UTF-8'],
])('a bad file names its line, and sends nothing (%#)', async (content, cause) => {
  const { stored, error } = await send(fileOf(content));
  expect([stored, error]).toEqual([[], expect.stringContaining(cause)]);
  expect(error).toMatch(/ Nothing was sent\.$/);
});

test('an interrupted run goes on as its message says, with no call lost or doubled', async () => {
  const numbers = Array.from({ length: 600 }, (_, index) => index);
  const path = fileOf(JSON.stringify(numbers.map(callOf)));
  const first = await send(path, { before: (arg, stop) => arg === 300 && stop.abort('SIGINT') });
  expect(first.error).toMatch(/item 302 on line 1: Stopped by SIGINT\..* --skip 301\.$/);
  const second = await send(path, { skip: 301 });
  expect([...first.stored, ...second.stored]).toEqual(numbers);
  expect((await send(path, { skip: 601 })).error).toContain('has only 600 calls');
});

test.each([
  ['unavailable', [2, 3], /line 2: Gone\..* --skip 1\.$/],
  ['unavailable', [2], /--skip 1\. Calls from there to line 3 may be stored too/],
  ['outcome_unknown', [2, 3], /--skip 1\. Calls from there to line 3 may be stored too/],
])('after %s for the calls %j, it says which are in doubt', async (code, failing, message) => {
  async function before(arg) {
    // By then all three are on their way.
    await setImmediate();
    if (failing.includes(arg)) throw new CallError(code, 'Gone.');
  }
  expect((await send(fileOf(`${linesOf([1, 2, 3])}\n`), { before })).error).toMatch(message);
});

test.each([
  ['A=1\nCALLBUS_BROKER: amqp://hunter2', 'line 2: CALLBUS_BROKER cannot be read'],
  ['set CALLBUS_STORE=hunter2', 'line 1: CALLBUS_STORE cannot be read'],
  ['CALLBUS_TOKENS=ops:hunter2#x:admin', 'line 1: The "#" in CALLBUS_TOKENS could start a comment'],
  [Buffer.concat([Buffer.from('A=1\n'), Buffer.from('B=hunter2', 'utf16le')]), 'line 2: It is in UTF-16'],
  [Buffer.from('A=1\nB=hunter2é\n', 'latin1'), 'see line 2'],
])('a .env that would be misread is refused (%#)', (content, cause) => {
  expect(() => readEnvFile(fileOf(content))).toThrow(cause);
  expect(() => readEnvFile(fileOf(content))).not.toThrow('hunter2');
});

test('.env may be indented, and its values may have quotes, comments and several lines', () => {
  const text = 'A=1\n  \nB = 2\t# two\n  # C=3\n\tD=\nno value\nE="x\\ny" # z\nF=\'#\nG=1\'\nH=a=b\n# I=1';
  expect(readEnvFile(fileOf(text))).toEqual({ A: '1', B: '2', D: '', E: 'x\ny', F: '#\nG=1', H: 'a=b' });
});

test('a mistyped variable gets a hint, and those of Kubernetes get none', () => {
  const env = { CALLBUS_BROKR: 'a', callbus_store: 'b', CALLBUS_PORT: 'c', CALLBUS_SERVICE_HOST: 'd' };
  expect(mistypedVariables(env)).toEqual([
    'warning: CALLBUS_BROKR is not read. Did you mean "CALLBUS_BROKER"?\n',
    'warning: callbus_store is not read. Did you mean "CALLBUS_STORE"?\n',
  ]);
});
