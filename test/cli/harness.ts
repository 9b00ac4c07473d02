import { cpSync, existsSync, mkdirSync, readdirSync, readFileSync, symlinkSync } from 'node:fs';
import { join } from 'node:path';
import { connect } from 'callbus';
import { expect, onTestFinished } from 'vitest';
import { runCli, spawnChild, spawnCli, tempDir } from '../support/index.js';
import { root } from '../support/processes.js';

export const EXAMPLE = 'worker/app.ts';
export const GATED = 'test/cli/apps/gated.ts';

export const embedded = { fresh: async () => ({ broker: `file:${tempDir()}/bus.db`, namespace: 'cli' }) };

/** A bus and a data folder of one test's own, and the command pointed at both. */
export async function deployment(site) {
  const { broker, namespace } = await site.fresh();
  const data = tempDir();
  const env = { CALLBUS_BROKER: broker, CALLBUS_NAMESPACE: namespace, SHOP_DATA: data };
  const spawn = (args, extra = {}) => spawnCli(args, { env: { ...env, ...extra } });
  const run = (args, input = '') => runCli(args, { env, input });
  return {
    broker,
    namespace,
    data,
    env,
    spawn,
    run,
    /** What a command prints, which must succeed and warn of nothing. */
    async out(...args) {
      const { code, stdout, stderr } = await run(args);
      expect([code, stderr]).toEqual([0, '']);
      return stdout.trim();
    },
    async fails(code, words, ...args) {
      expect(await run(args)).toMatchObject({ code, stderr: expect.stringContaining(words) });
    },
    /** A long-running command, once it is ready, with its `url`. */
    async start(...args) {
      const child = spawn(args, { LOG_LEVEL: 'debug' });
      const { url } = await logged(child, { event: 'process_ready' });
      return Object.assign(child, { url });
    },
    async connect() {
      const bus = await connect({ broker, namespace });
      onTestFinished(() => bus.close());
      return bus;
    },
    files: (folder) => (existsSync(join(data, folder)) ? readdirSync(join(data, folder)).sort() : []),
    record: (path) => JSON.parse(readFileSync(join(data, `${path}.json`), 'utf8')),
  };
}

/** A folder outside the repository with a copy of the package, laid out as an install leaves it. */
export function installedProject() {
  const cwd = tempDir();
  const installed = join(cwd, 'node_modules/callbus');
  mkdirSync(installed, { recursive: true });
  for (const name of ['dist', 'package.json']) cpSync(join(root, name), join(installed, name), { recursive: true });
  symlinkSync(join(root, 'node_modules'), join(installed, 'node_modules'));
  return { cwd, cli: join(installed, 'dist/cli/main.js') };
}

/** A child's log records that have these fields. */
export function logs(child, fields = {}) {
  return child.lines
    .filter((line) => line.startsWith('{'))
    .map((line) => JSON.parse(line))
    .filter((record) => Object.entries(fields).every(([name, value]) => record[name] === value));
}

/** Waits for such a record. */
export function logged(child, fields) {
  return child.waitUntil(() => logs(child, fields)[0], { what: `a log record with ${JSON.stringify(fields)}` });
}

/** Runs a command line as a shell would, past any proxy of this machine. */
export function shell(line, env = {}) {
  return spawnChild('sh', ['-c', line], { env: { no_proxy: '*', NO_PROXY: '*', ...env } }).succeeded();
}

/** The curl line that `dev` has printed. */
export function curlLine(child) {
  return child.waitForLine(/^\s*curl /);
}
