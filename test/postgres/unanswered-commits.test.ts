import { expect, test } from 'vitest';
import { connected } from '../client/harness.js';
import { query, tcpProxy, waitFor } from '../support/index.js';
import { Jobs, jobs, send } from '../worker/jobs.js';
import { clientOf, describeOwnServer, untilEmpty, working } from './harness.js';

const WAITING = `
  select backend_xid::text as xid from pg_stat_activity where datname = current_database() and wait_event = 'advisory'`;

/**
 * Holds up the first commit that makes this change, with a deferred trigger that waits for a lock. The function that it
 * gives cuts the connections during that commit, and then lets the server finish it.
 */
async function holdCommit(url, proxy, [event, condition = 'true']) {
  const holder = await clientOf(url);
  await holder.query(`
    select pg_advisory_lock(1);
    create function hold() returns trigger language plpgsql set lock_timeout = 0 as
      $$ begin perform pg_advisory_xact_lock_shared(1); return null; end $$;
    create constraint trigger hold after ${event} initially deferred
      for each row when (${condition}) execute function hold()`);
  return async () => {
    const { xid } = await waitFor(async () => (await query(url, WAITING))[0]);
    expect(proxy.cut()).toBeGreaterThan(0);
    await holder.query('select pg_advisory_unlock(1)');
    const outcome = async () => (await query(url, 'select pg_xact_status($1) as status', [xid]))[0].status;
    await waitFor(async () => (await outcome()) === 'committed');
  };
}

const CHANGES = {
  'a send': ['insert on callbus_messages'],
  'a claim': ['update on callbus_messages', 'new.lease is not null'],
  "an attempt's start": ['update on callbus_calls', `new.status = 'running'`],
  'a retry': ['insert on callbus_messages', 'new.metadata is not null'],
  "a call's success": ['update on callbus_calls', `new.status = 'succeeded'`],
  'a settlement': ['delete on callbus_messages'],
};

describeOwnServer('a commit whose answer is cut off', (site) => {
  async function cutting(change, act) {
    const url = await site.database();
    const proxy = await tcpProxy(url);
    const bus = await connected({ broker: proxy.url });
    const cut = await holdCommit(url, proxy, change);
    const served = jobs(act, { retry: { attempts: 2, delay: 1 } });
    const { logged } = await working({ broker: proxy.url }, served.service);
    return { ...served, url, bus, cut, logged };
  }

  test.each(Object.keys(CHANGES))('leaves no message stuck and no call doubled: %s', async (name) => {
    const { url, bus, cut, logged, attempts } = await cutting(CHANGES[name], (_name, { attempt }) => {
      if (attempt === 1) throw new Error('Once.');
    });
    const [call] = await Promise.all([send(bus, 'pay'), cut()]);
    expect(await call.result({ timeout: '20s' })).toBe('pay');
    await untilEmpty(url, 'callbus_messages');
    expect(attempts('pay')).toEqual([1, 2]);
    expect([logged('lease_lost'), logged('calls_rescued')]).toEqual([[], []]);
  });

  test('parks a call once', async () => {
    const { url, bus, cut, attempts } = await cutting(['update on callbus_calls', 'new.parked = 1'], () => {
      throw new Error('Always.');
    });
    await Promise.all([send(bus, 'pay'), cut()]);
    await untilEmpty(url, 'callbus_messages');
    expect([attempts('pay'), (await bus.dead.list()).map(({ id }) => id)]).toEqual([[1, 2], ['pay']]);
  });

  test.each([
    ['its send', CHANGES['a send']],
    ['its reply', ['insert on callbus_replies']],
  ])('answers a request that ran once: %s', async (_name, change) => {
    const { url, bus, cut, attempts } = await cutting(change);
    const [answer] = await Promise.all([bus.client(Jobs).run('ask'), cut()]);
    await untilEmpty(url, 'callbus_messages');
    expect([answer, attempts('ask')]).toEqual(['ask', [1]]);
  });
});
