// An app that stops at gates, so that a test can look at a call halfway. A gate opens when its file exists.
import { existsSync } from 'node:fs';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { currentCall, defineApp, implement, resource } from 'callbus';
import { transaction } from '../../../worker/transaction.js';
import { Gated } from './gated-contract.js';

async function gate(name, { log, signal }) {
  log.info({ event: 'gate_reached', gate: name }, `at the gate ${name}`);
  while (!existsSync(join(process.env.SHOP_DATA, name))) await sleep(10, undefined, { signal });
  log.info({ event: 'gate_passed', gate: name }, `past the gate ${name}`);
}

const slowClose = resource({ open: () => ({}), close: (_value, { call }) => gate('close', call), abort: () => {} });

export default defineApp({
  services: [
    implement(Gated, (scope) => ({
      async write(key, fail) {
        await (await scope.use(transaction)).insert('rows', key, { key });
        await gate('method', currentCall());
        if (fail) throw new Error('The disk is on fire.');
        return key;
      },
      async closeSlowly() {
        await scope.use(slowClose);
        return 'closed';
      },
      echo(amount) {
        const { id, correlationId, headers, deadline } = currentCall();
        const seen = { id, correlationId, headers: { ...headers }, amount: String(amount) };
        currentCall().log.info({ event: 'echo', seen, deadline, at: Date.now() }, 'echo');
        return seen;
      },
    })),
  ],
});
