import { query } from '../../test/support/postgres-server.js';
import { freshNamespace } from '../../test/support/namespaces.js';
import { Crew } from '../crew.js';
import { addCalls, fill } from './fill.js';

/** Each peer's database, and how many calls that are due it has been given. Filling is slow, so all rounds share it. */
const databases = new Map();

/**
 * A new worker drains part of a backlog, in a database that also has what the peer `holds`. Every turn first adds as many
 * calls as it is going to run. Those run last, so a backlog that the peer holds stays as long as it was.
 */
export async function drainLargeDatabase(servers, job) {
  if (!databases.has(job.name)) databases.set(job.name, await prepare(servers, job));
  const database = databases.get(job.name);
  const { place } = database;
  const warmUp = job.calls / 4;
  await addCalls(place, job, 'waiting', database.added, warmUp + job.calls);
  database.added += warmUp + job.calls;
  // Otherwise the server would write the added rows to disk while the clock runs.
  await query(place.store, 'checkpoint');

  const crew = new Crew(servers, { ...job, place, total: database.added });
  try {
    await crew.startWorkers();
    const warm = await crew.untilRan(warmUp, 20);
    const [start, before] = [performance.now(), await crew.cpu()];
    const { ran, peak, resident } = await crew.untilRan(warmUp + job.calls, 20);
    const [calls, seconds] = [ran - warm.ran, (performance.now() - start) / 1000];
    const cpuMicroseconds = await crew.cpuPerCall(before, calls);
    // Of a backlog that is left, any call may have run or not.
    await crew.closeAndCheck(job.holds?.waiting ? [0, 0] : [database.added - warmUp - job.calls, database.added]);
    return { calls, seconds, peak, growth: resident / warm.resident, cpuMicroseconds };
  } finally {
    await crew.end();
  }
}

async function prepare(servers, job) {
  const { place } = await servers.lend(job.on, freshNamespace('bench'));
  const counts = Object.entries(job.holds ?? {}).map(([kind, count]) => [kind, Math.round(count * job.scale)]);
  if (counts.length > 0) await fill(place, job, counts);
  return { place, added: Object.fromEntries(counts).waiting ?? 0 };
}
