// Makes many calls quickly: callbus stores one, and SQL copies its rows with a new id, sequence number and time.
import { query } from '../../test/support/postgres-server.js';
import { textOf } from '../workload.js';

/** The template's sequence number, which occurs nowhere else in its descriptor. */
const MARK = 987_654_321_012;
/** The copies' times are spread as if they had been sent at this rate, up to the template's. */
const CALLS_PER_MS = 10;

const COLUMNS = `
  select column_name as name from information_schema.columns where table_name = $1 and column_name <> 'seq'`;
const SECONDARY_INDEXES = `
  select indexname as name, indexdef as definition from pg_indexes
  where tablename = 'callbus_calls' and indexname <> 'callbus_calls_pkey'`;

/** Adds so many calls of each kind, to a new database. The ledger's indexes are built afterwards, which is faster. */
export async function fill(place, job, counts) {
  const templates = [];
  for (const [kind, count] of counts) templates.push([await storeTemplate(place, job, kind), count]);
  const indexes = await query(place.store, SECONDARY_INDEXES);
  await query(place.store, `drop index ${indexes.map(({ name }) => name).join(', ')}`);
  for (const [id, count] of templates) await copy(place, id, 0, count);
  for (const { definition } of indexes) await query(place.store, `set maintenance_work_mem = '256MB'; ${definition}`);
  // Autovacuum would have kept up with a database that grew by itself.
  await query(place.store, 'vacuum analyze');
}

/** Adds `count` calls that are `waiting`, `delayed` or `ended`, numbered from `first`. */
export async function addCalls(place, job, kind, first, count) {
  await copy(place, await storeTemplate(place, job, kind), first, count);
}

/** To end a call, a worker runs whatever is due. So that kind comes first. */
async function storeTemplate(place, job, kind) {
  const { startProducer, startWorker } = await import('../peers/callbus.js');
  const producer = await startProducer(place, { ...job, delay: kind === 'delayed' ? '30d' : undefined });
  const call = await producer.send(MARK, textOf(job.bytes));
  if (kind === 'ended') {
    const worker = await startWorker(place, job, () => 0);
    await call.result().finally(() => worker.close());
  }
  await producer.close();
  return call.id;
}

/** Replaces the template's rows by their copies. */
async function copy({ store: url, namespace }, id, first, count) {
  const newId = `'${id.slice(0, -8)}' || lpad(to_hex(n), 8, '0')`;
  const rewritten = (text) => `replace(replace(${text}, '${id}', ${newId}), '${MARK}', n::text)`;
  const earlier = (column) => [column, `${column} - (${first + count} - n) / ${CALLS_PER_MS}`];

  async function copyRow(table, isTemplate, changes) {
    const columns = (await query(url, COLUMNS, [table])).map(({ name }) => name);
    const values = columns.map((name) => new Map(changes).get(name) ?? name);
    await query(
      url,
      `with template as (delete from ${table} where ${isTemplate} returning *)
      insert into ${table} (${columns.join(', ')})
      select ${values.join(', ')} from template, generate_series(${first}, ${first + count - 1}) as n`,
    );
  }

  await Promise.all([
    copyRow('callbus_calls', `namespace = '${namespace}' and id = '${id}'`, [
      ['id', newId],
      ['body', rewritten('body')],
      ...['created_at', 'due_at', 'ended_at'].map(earlier),
    ]),
    copyRow('callbus_messages', `position('${id}'::bytea in body) > 0`, [
      ['body', `convert_to(${rewritten(`convert_from(body, 'utf8')`)}, 'utf8')`],
      ...['due', 'ready_at'].map(earlier),
    ]),
  ]);
}
