import { openDatabase } from './database.js';
import { kill } from './faults.js';

/** A run of fewer calls has no room for every round of faults, nor for an outage longer than the default send timeout. */
const MIN_FULL_RUN_CALLS = 10_000;

/** The site of the `postgres` scenario: a private PostgreSQL as the whole bus. */
export async function openPostgres({ calls, defer }) {
  const database = await openDatabase(defer);
  const isFull = calls >= MIN_FULL_RUN_CALLS;
  const sendTimeout = isFull ? 10_000 : 1000;
  const brief = [kill('worker'), kill('producer'), database.cut];
  const long = database.kill(sendTimeout + 500);

  return {
    ...database.site,
    direct: { broker: database.url },
    connectionFor: (n) => ({ broker: database.urlFor(n), sendTimeout }),
    tracks: isFull
      ? [{ faults: [...Array(3).fill([...brief, database.kill(0)]), long].flat(), rounds: 2 }]
      : [{ faults: [...brief, long], rounds: 1 }],
  };
}
