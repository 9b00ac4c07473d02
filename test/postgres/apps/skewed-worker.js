// A worker whose clock is off by SKEW milliseconds. A call waits for the end of standard input, and then writes a row.
import { text } from 'node:stream/consumers';

const [TrueDate, skew] = [Date, Number(process.env.SKEW)];
globalThis.Date = class extends TrueDate {
  constructor(...args) {
    super(...(args.length > 0 ? args : [Date.now()]));
  }

  static now() {
    return TrueDate.now() + skew;
  }
};

// These load after the clock is set, so that none keeps the true one.
const { contract, defineApp, implement, method, param, postgresTransaction, startWorker, t } = await import('callbus');
const { default: pg } = await import('pg');

const Jobs = contract('faults.Jobs', { run: method({ params: [param('name', t.String())], returns: t.String() }) });
const pool = new pg.Pool({ connectionString: process.env.CALLBUS_BROKER, allowExitOnIdle: true });
const transaction = postgresTransaction(pool);
const released = text(process.stdin);

const service = implement(Jobs, (scope) => ({
  async run(name) {
    console.log(`started ${name}`);
    await released;
    await (await scope.use(transaction)).query(`insert into effects values ($1, 'skewed')`, [name]);
    console.log(`wrote ${name}`);
    return 'skewed';
  },
}));
const worker = await startWorker(defineApp({ services: [service] }));
process.on('SIGTERM', () => void worker.stop());
