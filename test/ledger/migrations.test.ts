import { connect, defineApp, startWorker } from 'callbus';
import { expect, test } from 'vitest';
import { failureOf } from '../worker/harness.js';
import { collectingLogger, spawnNode } from '../support/index.js';
import { describeEachLedger, ring, sqlIn, Till, till } from './harness.js';

describeEachLedger("a ledger's tables", (site) => {
  test('are made once when ten processes start together', async () => {
    const place = await site.fresh();
    // Each loads all that it needs and then waits, so that they really do meet.
    const program = `
      import { connect } from 'callbus';
      import { ProducerBus } from './dist/client/producer-bus.js';
      import './dist/ledger/ledger.js';
      import './dist/storage/${site.kind === 'sqlite' ? 'sqlite' : 'postgres'}/database.js';
      const alive = setInterval(() => {}, 1000);
      await new Promise((go) => { process.once('SIGUSR2', go); console.log('ready'); });
      const bus = await connect(${JSON.stringify(place.store ? { ...place, broker: ':memory:' } : place)});
      console.log(ProducerBus.producerOf(bus).ledger.id);
      await bus.close();
      clearInterval(alive);`;
    const children = Array.from({ length: 10 }, () => spawnNode(['--input-type=module', '-e', program]));
    await Promise.all(children.map((child) => child.waitForLine('ready')));
    for (const child of children) process.kill(child.pid, 'SIGUSR2');
    const exits = await Promise.all(children.map((child) => child.exited));
    const ledgers = await sqlIn(place, 'select * from callbus_ledger');
    expect(ledgers).toEqual([{ id: expect.any(String), version: 1 }]);
    expect(exits.map(({ code, output }) => [code, output])).toEqual(Array(10).fill([0, `ready\n${ledgers[0].id}\n`]));
  });

  test('are used as they are if a later version has only added to them', async () => {
    const { bus, place } = await till(site, { idle: true });
    await bus.close();
    await sqlIn(place, 'update callbus_revisions set version = 99');
    const again = await connect(place);
    await again.send(Till, ring('kept'));
    await again.close();
    expect(await sqlIn(place, 'select version from callbus_revisions')).toEqual([{ version: 99 }]);
    expect(await sqlIn(place, 'select status from callbus_calls')).toEqual([{ status: 'queued' }]);
  });

  test('are refused and left untouched if a later version wrote them', async () => {
    const { bus, place, services } = await till(site, { idle: true });
    await bus.send(Till, ring('kept'));
    await bus.close();
    await sqlIn(place, 'update callbus_ledger set version = 99');
    const tables = ['ledger', 'calls', 'errands', 'workers', 'marks', 'activity'];
    const dump = () => Promise.all(tables.map((name) => sqlIn(place, `select * from callbus_${name}`)));
    const before = await dump();

    const options = { ...place, logger: collectingLogger().logger };
    for (const open of [() => connect(options), () => startWorker(defineApp({ services }), options)]) {
      expect((await failureOf(open())).message).toMatch(/later version of callbus \(schema 99.*Upgrade callbus/);
    }
    expect(await dump()).toEqual(before);
    expect(before[1]).toHaveLength(1);
  });
});
