import { expect, test } from 'vitest';
import { connected } from '../client/harness.js';
import { startPeer } from '../released/peer.js';
import { describeReleased } from '../released/released.js';
import { describeRabbit, query } from '../support/index.js';
import { send } from '../worker/jobs.js';
import { countOf, describeOwnServer } from './harness.js';

/** A sequence is not rolled back, so it also counts the tries that failed. */
const COUNT_MIGRATIONS = `
  create sequence migrations;
  create function count_migration() returns event_trigger language plpgsql as $$ begin
    perform nextval('migrations') from pg_event_trigger_ddl_commands()
    where command_tag = 'CREATE TABLE' and object_identity = 'public.callbus_messages';
  end $$;
  create event trigger count_migration on ddl_command_end execute function count_migration()`;

async function expectCall(producer, worker, ref) {
  await producer.ask('send', ref, { id: ref, key: 'k' });
  expect(await producer.ask('result', ref)).toEqual({ ref, by: worker.version, attempt: 1 });
}

/** Twenty buses on PostgreSQL alone start at once, while the released peer calls itself. */
async function startTwenty(broker, peer) {
  await query(broker, COUNT_MIGRATIONS);
  let buses;
  const starting = Promise.all(Array.from({ length: 20 }, () => connected({ broker })));
  const traffic = async () => {
    for (let count = 0; buses === undefined; count++) await expectCall(peer, peer, `during-${count}`);
  };
  await Promise.all([starting.then((all) => (buses = all)).finally(() => (buses ??= [])), traffic()]);
  expect(await query(broker, 'select last_value, is_called from migrations')).toEqual([
    { last_value: '1', is_called: true },
  ]);
  await Promise.all(buses.map((bus, at) => send(bus, `new-${at}`).then(() => bus.close())));
  expect(await countOf(broker, 'callbus_messages')).toBe(20);
}

/** Released and current processes on RabbitMQ serve each other, also after the released one has started again. */
async function rollBeside(released, place, old) {
  const current = await startPeer('current', released, place);
  await expectCall(current, old, 'to-released');
  await old.end();
  const restarted = await startPeer('released', released, place);
  await current.ask('work');
  await expectCall(restarted, current, 'to-current');
  await current.ask('stopWork');
  await restarted.ask('work');
  await expectCall(current, restarted, 'to-restarted');
  await Promise.all([current.end(), restarted.end()]);
}

/** Leaves calls in RabbitMQ that no worker has seen. */
async function leaveQueued(peer) {
  const calls = {
    queued: {},
    urgent: { priority: 'high' },
    delayed: { delay: '500ms' },
    'keyed-1': { key: 'k' },
    'keyed-2': { key: 'k' },
  };
  for (const [id, options] of Object.entries(calls)) await peer.ask('send', id, { id, ...options });
  await peer.ask('send', 'later', { id: 'later', delay: '1h' });
  await peer.end();
  return Object.keys(calls);
}

async function expectMoved(released, { store, namespace }, ids) {
  const moved = await startPeer('current', released, { broker: store, namespace });
  await moved.ask('work');
  for (const ref of ids) expect(await moved.ask('result', ref)).toEqual({ ref, by: 'current', attempt: 1 });
  expect(await moved.ask('status', 'later')).toBe('scheduled');
  await moved.end();
  const refs = moved.runs().map(({ ref }) => ref);
  expect(refs.toSorted()).toEqual(ids.toSorted());
  expect(refs.filter((ref) => ref.startsWith('keyed'))).toEqual(['keyed-1', 'keyed-2']);
}

describeReleased('a released ledger', (released) => {
  describeOwnServer('that PostgreSQL alone begins to use', (site) => {
    describeRabbit('beside RabbitMQ', (rabbit) => {
      // The rescuer takes a quarter of a minute, so the other checks run meanwhile, in another namespace.
      test('is migrated once, still serves released processes, and gives up the calls left in RabbitMQ', async () => {
        const store = await site.database();
        const [staying, moving] = [
          { ...(await rabbit.fresh()), store },
          { ...(await rabbit.fresh()), store },
        ];
        const [old, leaving] = await Promise.all([staying, moving].map((one) => startPeer('released', released, one)));
        const [ids] = await Promise.all([leaveQueued(leaving), old.ask('work')]);
        await startTwenty(store, old);
        await Promise.all([expectMoved(released, moving, ids), rollBeside(released, staying, old)]);
      }, 120_000);
    });
  });
});
