// Sends `rate` calls a second until SIGTERM, and journals what became of each send. Every other second it packs them.
import { setTimeout as sleep } from 'node:timers/promises';
import { connect } from 'callbus';
import { waitFor } from '../support/wait.js';
import { openJournal } from './journal.js';
import { Chaos, keyOf, natureOf, Packed } from './workload.js';

const TICK = 20;
const MOST_IN_FLIGHT = 500;

const { name, folder, seed, rate, connection, transactional } = JSON.parse(process.argv[2]);
const record = openJournal(folder, name);
const bus = await waitFor(() => connect(connection), { timeout: 120_000, interval: 200, what: 'the broker' });
let stopping = false;
let inFlight = 0;
let count = 0;
process.on('SIGTERM', () => (stopping = true));

async function send(id) {
  const { failures, delay } = natureOf(seed, id);
  // As many keys as calls in a second: few enough for calls to meet, and enough for each key to keep up.
  const key = transactional ? keyOf(seed, id, rate) : undefined;
  const sent = Date.now();
  const due = delay > 0 ? sent + delay : undefined;
  inFlight++;
  const outcome = await bus
    .send(Math.floor(sent / 1000) % 2 ? Packed : Chaos, (target) => target.run(failures), {
      id,
      key,
      ...(due && { delay }),
    })
    .then(
      () => ({ event: 'accepted', due, key, sent }),
      (error) => ({ event: 'rejected', code: error.code ?? String(error) }),
    );
  record({ ...outcome, id });
  inFlight--;
}

for (let owed = 0, last = performance.now(); !stopping; await sleep(TICK)) {
  const now = performance.now();
  owed = Math.min(owed + ((now - last) * rate) / 1000, MOST_IN_FLIGHT);
  last = now;
  for (; owed >= 1 && inFlight < MOST_IN_FLIGHT; owed--) void send(`${name}-${count++}`);
}
await bus.close();
