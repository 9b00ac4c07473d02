// Writes a row for each call in its transaction. With DIE set, it is killed just "before" or "after" its first commit.
import process from 'node:process';
import { contract, defineApp, implement, method, param, postgresTransaction, startWorker, t } from 'callbus';
import pg from 'pg';

const Jobs = contract('faults.Jobs', { run: method({ params: [param('name', t.String())], returns: t.String() }) });
const dieIf = (moment) => process.env.DIE === moment && process.kill(process.pid, 'SIGKILL');

class MortalClient extends pg.Client {
  async query(text, values) {
    if (text === 'commit') dieIf('before');
    const result = await super.query(text, values);
    if (text === 'commit') dieIf('after');
    return result;
  }
}

const transaction = postgresTransaction(
  new pg.Pool({ connectionString: process.env.CALLBUS_STORE, Client: MortalClient }),
);
const service = implement(Jobs, (scope) => ({
  async run(name) {
    await (await scope.use(transaction)).query('insert into effects values ($1)', [name]);
    scope.send(Jobs, (j) => j.run(`child of ${name}`));
    return name;
  },
}));

// The send timeout also says how soon another worker publishes what this one leaves behind.
await startWorker(defineApp({ services: [service] }), { sendTimeout: 1000 });
