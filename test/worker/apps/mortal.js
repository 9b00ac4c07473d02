// Two services whose calls do what their names say, and note it in the file JOURNAL.
import { appendFileSync, existsSync } from 'node:fs';
import process from 'node:process';
import { setTimeout as sleep } from 'node:timers/promises';
import { contract, defineApp, implement, method, param, t } from 'callbus';

const note = (line) => appendFileSync(process.env.JOURNAL, `${line}\n`);
const check = (name) => (name === 'exit in check' ? process.exit(9) : undefined);
const methods = { run: method({ params: [param('name', t.String())], check, pack: true }) };

async function run(name) {
  note(`start ${name}`);
  if (name === 'exit') process.exit(9);
  if (name === 'heap') for (const hoard = []; ;) hoard.push(new Array(2_000_000).fill(name));
  if (name.startsWith('slow')) await sleep(150);
  if (name.startsWith('gated')) while (!existsSync(`${process.env.JOURNAL}.gate`)) await sleep(20);
  note(`done ${name}`);
}

export const contracts = [contract('mortal.Left', methods), contract('mortal.Right', methods)];

export default defineApp({
  services: contracts.map((one) => implement(one, { run }, { concurrency: 20 })),
});
