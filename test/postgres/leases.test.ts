import { postgresTransaction } from 'callbus';
import { expect, test } from 'vitest';
import { logged, logs } from '../cli/harness.js';
import { connected } from '../client/harness.js';
import { query, spawnNode, waitFor } from '../support/index.js';
import { latch } from '../worker/harness.js';
import { jobs, send } from '../worker/jobs.js';
import { describeOwnServer, poolOf, untilEmpty, working } from './harness.js';

const TEN_MINUTES_MS = 600_000;

/** A process with a wrong clock that is running the call `name`, and a rival with a true clock that would like to. */
async function contest(broker, name, skew) {
  const place = { broker, namespace: name };
  const env = { CALLBUS_BROKER: broker, CALLBUS_NAMESPACE: name, SKEW: skew };
  const child = spawnNode(['test/postgres/apps/skewed-worker.js'], { env });
  const bus = await connected(place);
  const call = await send(bus, name);
  await child.waitForLine(`started ${name}`);

  const [gate, transaction] = [latch(), postgresTransaction(poolOf(broker))];
  const { service, starts } = jobs(async (_name, _call, scope) => {
    await gate.opened;
    await (await scope.use(transaction)).query(`insert into effects values ($1, 'rival')`, [name]);
    return 'rival';
  });
  const rival = { ...(await working(place, service)), starts, finish: gate.open };
  const rows = async () => ({
    messages: await query(broker, 'select seq, lease from callbus_messages where starts_with(queue, $1)', [name]),
    effects: await query(broker, 'select writer from effects where name = $1', [name]),
  });
  return { name, child, call, rival, rows };
}

describeOwnServer('a worker whose clock is ten minutes off', (site) => {
  // The four cases share one test so that they share the wait for a lease to lapse.
  test('keeps its lease while it lives, and once frozen past its lease it can write nothing', async () => {
    const broker = await site.database();
    await query(broker, 'create table effects (name text, writer text)');
    const both = (kind) =>
      Promise.all([contest(broker, `${kind}-fast`, TEN_MINUTES_MS), contest(broker, `${kind}-slow`, -TEN_MINUTES_MS)]);
    const [live, frozen] = await Promise.all([both('live'), both('frozen')]);
    const held = await Promise.all(live.map(({ rows }) => rows()));
    for (const { child } of frozen) child.process.kill('SIGSTOP');

    await Promise.all(
      frozen.map(async ({ name, child, call, rival, rows }) => {
        await waitFor(() => rival.starts.length > 0, { timeout: 45_000, what: `the rival to take ${name}` });
        const taken = await rows();
        expect(taken).toEqual({ messages: [{ seq: expect.any(String), lease: expect.any(String) }], effects: [] });
        child.process.stdin.end();
        child.process.kill('SIGCONT');
        await Promise.all([child.waitForLine(`wrote ${name}`), logged(child, { event: 'lease_lost' })]);
        expect((await child.stop()).code).toBe(0);
        expect(await rows()).toEqual(taken);
        expect((await call.status()).status).toBe('running');
        rival.finish();
        expect([await call.result(), (await rows()).effects]).toEqual(['rival', [{ writer: 'rival' }]]);
      }),
    );

    expect(await Promise.all(live.map(({ rows }) => rows()))).toEqual(held);
    for (const { child, call, rival, rows } of live) {
      child.process.stdin.end();
      expect([await call.result(), (await rows()).effects]).toEqual(['skewed', [{ writer: 'skewed' }]]);
      expect([rival.starts, rival.logged('lease_lost'), logs(child, { event: 'lease_lost' })]).toEqual([[], [], []]);
    }
    await untilEmpty(broker, 'callbus_messages');
  }, 90_000);
});
