import { spawnSync } from 'node:child_process';

/** A Python that has pika, if there is one. Without it the tests that need it are skipped, and under CI they fail. */
export const python = ['/usr/bin/python3', 'python3'].find((one) => spawnSync(one, ['-c', 'import pika']).status === 0);
if (!python) {
  const message = 'No Python has pika, which the documented producer needs. Install it (apt-get install python3-pika).';
  if (process.env.CI === 'true') throw new Error(message);
  process.stderr.write(`SKIPPED: ${message}\n`);
}
