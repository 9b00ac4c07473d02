import fc from 'fast-check';
import { describe, expect, onTestFinished, test } from 'vitest';
import { admit } from '../../src/ledger/calls/admission.js';
import { applyByStateMachine, applyCommands } from '../../src/ledger/calls/apply.js';
import { applyFastPath } from '../../src/ledger/calls/fast-path.js';
import { newFollowUp } from '../../src/ledger/outbox/entries.js';
import { LedgerSession } from '../../src/ledger/session.js';
import { holdOf } from '../../src/ledger/queue/ledger-queue.js';
import { take } from '../../src/ledger/queue/take.js';
import { lockRows, readRows } from '../../src/ledger/sql/rows.js';
import { PostgresDatabase } from '../../src/storage/postgres/database.js';
import { SqliteDatabase } from '../../src/storage/sqlite/database.js';
import { collectingLogger, describePostgres, freshDatabase } from '../support/index.js';

const options = { namespace: 'test', sendTimeout: 10_000, logger: collectingLogger().logger, now: Date.now };
const CALLS = {
  grouped: { group: 'g', ledger: 'l+queue' },
  plain: {},
  'né"e': {},
  keyed: { key: 'k' },
  delayed: { notBefore: '2099-01-01T00:00:00.000Z' },
};
const IDS = Object.keys(CALLS);
const error = { code: 'target_failed', message: 'It broke.' };

const SUSPEND = { action: 'suspend', steps: { added: [], undos: new Map(), fatal: [] }, wakeAt: 0, gather: 0 };

const entryOf = (id) => {
  const descriptor = { id, interface: 'a.B', method: 'c', ...CALLS[id] };
  return { id, interface: 'a.B', descriptor, body: Buffer.from(JSON.stringify(descriptor)) };
};

const dispositions = fc.oneof(
  {
    weight: 4,
    arbitrary: fc.record({
      action: fc.constant('complete'),
      result: fc.constantFrom(undefined, '"é"'),
      argTypes: fc.constantFrom(undefined, ['string']),
      children: fc.constant([]),
    }),
  },
  fc.constant(SUSPEND),
  fc.constant({ action: 'fail', error, attempts: 1, park: true }),
  fc.constantFrom(
    { action: 'requeue', lane: 'normal', metadata: { attempts: 1 }, error },
    { action: 'requeue', lane: 'normal', metadata: { attempts: 0 } },
  ),
);
const steps = fc.record({
  id: fc.constantFrom(...IDS),
  type: fc.constantFrom('claim', 'claim', 'claim', 'end', 'end', 'end', 'close', 'progress', 'cancel', 'replay'),
  worker: fc.constantFrom('w1', 'w1', 'w2'),
  attempt: fc.constantFrom(1, 1, 2),
  /** Which of the call's claims so far it acts under, counted from the latest. */
  age: fc.constantFrom(0, 0, 0, 1),
  disposition: dispositions,
});
const histories = fc.array(fc.array(steps, { minLength: 1, maxLength: 4 }), { minLength: 2, maxLength: 8 });

/** Applies the batches to new rows in a namespace of their own, and gives every result and every row after each batch. */
function* play(dialect, namespace, batches, apply) {
  const context = { dialect, namespace };
  const [log, fences] = [[], Object.fromEntries(IDS.map((id) => [id, []]))];
  yield* admit(context, IDS.map(entryOf), 0, 0);
  const [seqs, holds] = [yield* lockRows(context, IDS), new Map()];
  for (const [token, batch] of batches.entries()) {
    // Each worker in turn takes what the ledger's queue has, and keeps its old holds, which may have ended.
    const request = { interface: 'a.B', worker: token % 3 === 2 ? 'w2' : 'w1', token, count: 2, limits: {} };
    for (const place of yield* take(context, request, 1000 + token)) holds.set(String(place.seq), holdOf(place));
    const commands = batch.flatMap(({ id, type, worker, attempt, age, disposition }) => {
      const fence = type === 'claim' ? { worker, token } : fences[id].at(-1 - age);
      if (!fence && (type === 'close' || type === 'progress')) return [];
      const delivered =
        type === 'claim' || type === 'end'
          ? { entry: { ...entryOf(id), hold: holds.get(String(seqs.get(id)?.seq)) }, recorded: true }
          : {};
      return { type, id, fence, attempt, nameless: false, disposition, json: '1', ...delivered };
    });
    const followUp = newFollowUp();
    const results = yield* apply(context, commands, 1000 + token, followUp);
    for (const [at, { type, id, fence }] of commands.entries()) {
      if (type === 'claim' && results[at].kind === 'done') fences[id].push({ ...fence, seq: results[at].seq });
    }
    const rows = yield* readRows(
      context,
      'id',
      IDS.map((id) => JSON.stringify(id).slice(1, -1)),
    );
    const withoutNumbers = ({ seq, namespace, ...fields }) => fields;
    log.push({
      results: results.map(withoutNumbers),
      followUp,
      places: (yield {
        sql: `select * from callbus_queue where namespace = '${namespace}' order by seq`,
        parameters: [],
      }).map(withoutNumbers),
      turns: yield {
        sql: `select distinct grp, at from callbus_turns where namespace = '${namespace}' order by at`,
        parameters: [],
      },
      rows: rows.map(withoutNumbers).sort((a, b) => (a.id < b.id ? -1 : 1)),
    });
  }
  return log;
}

/** A history that random ones seldom come to. */
const RESUMED = ['claim', 'end', 'claim'].map((type) => [
  { id: 'plain', type, worker: 'w2', attempt: 1, age: 0, disposition: SUSPEND },
]);

function agreement(open, numRuns) {
  test('leaves the same rows and gives the same results as the state machine', async () => {
    const session = new LedgerSession(await open(), undefined, options);
    onTestFinished(() => session.close());
    await session.open(false);
    const taken = { claim: 0, end: 0, 'held claim': 0, 'held end': 0, resumed: 0 };
    // This counts what the fast path takes, in a savepoint that is undone, so the test fails if it takes nothing.
    function* counted(context, commands, now, followUp) {
      yield { sql: 'savepoint counting', parameters: [] };
      for (const [at, result] of (yield* applyFastPath(context, commands, now)).entries())
        if (result)
          taken[
            result.isFirst === false ? 'resumed' : `${commands[at].entry.hold ? 'held ' : ''}${commands[at].type}`
          ]++;
      yield { sql: 'rollback to counting', parameters: [] };
      return yield* applyCommands(context, commands, now, followUp);
    }
    let namespaces = 0;
    const run = (batches, apply) =>
      session.run(({ dialect }) => play(dialect, `n${namespaces++}`, batches, apply), 'write');
    async function agrees(batches) {
      expect(await run(batches, counted)).toEqual(await run(batches, applyByStateMachine));
    }
    await fc.assert(fc.asyncProperty(histories, agrees), { seed: 1, numRuns, examples: [[RESUMED]] });
    expect(Math.min(taken.claim, taken.end)).toBeGreaterThan(numRuns / 20);
    expect(Math.min(taken['held claim'], taken['held end'], taken.resumed)).toBeGreaterThan(0);
  });
}

describe('the fast path (SQLite)', () => agreement(() => new SqliteDatabase(':memory:', options), 500));
describePostgres('the fast path (PostgreSQL)', () =>
  agreement(async () => new PostgresDatabase(await freshDatabase(), 'store', {}), 80),
);
