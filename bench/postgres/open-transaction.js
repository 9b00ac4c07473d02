import pg from 'pg';
import { withCrew } from '../crew.js';

/** More than a worker runs in a second. It only sizes the count of runs. */
const MAX_RATE = 100_000;

/**
 * Sends without a break: before, while and after another connection holds a transaction open, which keeps vacuum from
 * removing any row. Each rate is taken over a quarter of that transaction's length: the one before it, its last, and the
 * second after it.
 */
export function flowBesideTransaction(servers, job) {
  const quarter = (job.hold * job.scale) / 4;
  const total = Math.ceil(8 * quarter * MAX_RATE) + 6 * job.calls;
  return withCrew(servers, { ...job, total }, async (crew, { store }) => {
    await crew.startWorkers();
    const producer = await crew.startProducer();
    let sent = 0;

    async function flowFor(quarters) {
      const [first, start] = [sent, performance.now()];
      const elapsed = () => (performance.now() - start) / 1000;
      while (elapsed() < quarters * quarter) {
        await producer.ask('produce', { from: sent, to: (sent += job.calls) });
        // The producer is the faster. Its backlog would keep the transaction open for far longer than was asked.
        await crew.untilRan(sent - job.calls, 3);
      }
      await crew.untilRan(sent, 3);
      return { calls: sent - first, seconds: elapsed() };
    }

    await flowFor(1);
    const before = await flowFor(1);
    const during = await inOpenTransaction(store, () => flowFor(3).then(() => flowFor(1)));
    const after = await flowFor(1).then(() => flowFor(1));
    await crew.closeAndCheck([0, sent]);
    const ratioOf = ({ calls, seconds }) => calls / seconds / (before.calls / before.seconds);
    return { ...before, during: ratioOf(during), after: ratioOf(after) };
  });
}

async function inOpenTransaction(url, meanwhile) {
  const client = new pg.Client(url);
  await client.connect();
  try {
    await client.query('begin isolation level repeatable read; select pg_current_xact_id()');
    return await meanwhile();
  } finally {
    await client.end();
  }
}
