import { copyFileSync } from 'node:fs';
import { join } from 'node:path';
import { pathToFileURL } from 'node:url';
import { expect } from 'vitest';
import { root, spawnNode } from '../support/index.js';

const PROGRAM = join(import.meta.dirname, 'program.js');

/** Starts program.js as a process on the `released` callbus or on the `current` one, and resolves once it connects. */
export async function startPeer(version, released, { broker, namespace, store = '' }) {
  // "callbus" means the package that a file is in.
  const program = version === 'released' ? join(released.folder, 'program.js') : PROGRAM;
  if (program !== PROGRAM) copyFileSync(PROGRAM, program);
  const env = { CALLBUS_BROKER: broker, CALLBUS_NAMESPACE: namespace, ...(store && { CALLBUS_STORE: store }) };
  const child = spawnNode([program, version], { env });
  const said = () => child.stdout.split('\n').slice(0, -1).map(JSON.parse);

  const { loaded } = await child.waitUntil(() => said()[0], { what: 'its connection' });
  expect(loaded).toContain(pathToFileURL(join(version === 'released' ? released.folder : root, 'dist')).href);

  let asked = 0;
  return {
    version,
    /** The attempts that its worker has begun. */
    runs: () => said().flatMap(({ ran }) => ran ?? []),
    /** Runs one of the program's commands. */
    async ask(command, ...args) {
      const number = ++asked;
      child.process.stdin.write(`${JSON.stringify({ number, command, args })}\n`);
      const answered = () => said().find((line) => line.number === number);
      const { value, error } = await child.waitUntil(answered, { what: command, timeout: 40_000, interval: 5 });
      if (error) throw Object.assign(new Error(`${version} ${command}: ${error.message}`), error);
      return value;
    },
    async end() {
      child.process.stdin.end();
      await child.succeeded();
    },
  };
}
