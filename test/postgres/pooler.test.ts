import { expect, onTestFinished, test } from 'vitest';
import { connected } from '../client/harness.js';
import { describePgbouncer, startPgbouncer, tcpProxy, waitFor } from '../support/index.js';
import { failureOf } from '../worker/harness.js';
import { jobs, names, send } from '../worker/jobs.js';
import { clientOf, describeOwnServer, expectWorkingBus, poolOf, request, resultsOf, working } from './harness.js';

describeOwnServer('PostgreSQL alone', (site) => {
  describePgbouncer('behind PgBouncer in transaction mode', () => {
    async function pooled() {
      const direct = await site.database();
      const pooler = await startPgbouncer(direct);
      onTestFinished(() => pooler.close());
      return { direct, broker: pooler.url };
    }

    test("runs sends, requests, keys and the application's transactions", async () => {
      const { broker } = await pooled();
      const bus = await connected({ broker });
      await expectWorkingBus(bus, { broker }, poolOf(broker));
      const many = names('many', 100);
      await Promise.all(many.map((name) => send(bus, name)));
      expect(await resultsOf(bus, many)).toEqual(many);

      const transaction = await clientOf(broker);
      for (const end of ['rollback', 'commit']) {
        await transaction.query('begin');
        await send(bus, end, { transaction });
        await transaction.query(end);
      }
      expect(await bus.result('commit')).toBe('commit');
      expect((await failureOf(bus.status('rollback'))).code).toBe('not_found');
    });

    test('finds LISTEN deaf and polls, but hears through "listenUrl"', async () => {
      const { broker, direct } = await pooled();
      const listenProxy = await tcpProxy(direct);
      const hearing = await working({ broker, namespace: 'hearing', listenUrl: listenProxy.url }, jobs().service);
      const deaf = await working({ broker }, jobs().service);
      await waitFor(() => deaf.logged('listen_deaf').length > 0);
      const bus = await connected({ broker });
      for (const name of names('polled', 3)) expect(await request(bus, name)).toBe(name);
      expect(deaf.logged('listen_deaf')).toHaveLength(1);

      // The hearing worker began its self-test first, so that is over too.
      expect([hearing.logged('listen_deaf'), listenProxy.accepted, listenProxy.connections]).toEqual([[], 1, 1]);
      listenProxy.blackHole('toClient');
      expect(await request(await connected({ broker, namespace: 'hearing' }), 'heard')).toBe('heard');
      await waitFor(() => listenProxy.swallowed > 0);
    });
  });
});
