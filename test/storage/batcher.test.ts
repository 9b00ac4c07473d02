import { CallError } from 'callbus';
import { expect, test } from 'vitest';
import { Batcher, Rejection } from '../../src/storage/batcher.js';
import { Blocked } from '../../src/storage/database.js';
import { waitFor } from '../support/index.js';
import { failureOf, latch } from '../worker/harness.js';

/** A batcher that answers each item in upper case, unless `before` throws. `batches` has every try. */
function batcherOf(before = (_items) => {}, options = {}) {
  const [batches, limits, closing] = [[], [], new AbortController()];
  const write = async (items, limit) => {
    batches.push(items);
    limits.push(limit);
    await before(items);
    return items.map((item) => (item === 'rejected' ? new Rejection(new RangeError(item)) : item.toUpperCase()));
  };
  const batcher = new Batcher({ write, closing: closing.signal, retryDelay: () => 1, ...options });
  const addAll = (items, patience = Infinity) => items.map((item) => batcher.add(item, patience));
  return { batcher, batches, limits, closing, addAll };
}

const away = (code = 'unavailable') => new CallError(code, 'It is away.');
const codeOf = async (promise) => (await failureOf(promise)).code;

test('writes one batch at a time, in order, and the next is what gathered meanwhile', async () => {
  const gate = latch();
  const { batcher, batches, addAll } = batcherOf(() => gate.opened);
  const first = addAll(['a', 'b']);
  await waitFor(() => batches.length === 1);
  const second = [...addAll(['c']), ...addAll(['d'])];
  expect([batcher.busy, batcher.size]).toEqual([true, 2]);
  gate.open();
  expect(await Promise.all([...first, ...second])).toEqual(['A', 'B', 'C', 'D']);
  expect(batches).toEqual([
    ['a', 'b'],
    ['c', 'd'],
  ]);
  await batcher.idle();
  expect(batcher.busy).toBe(false);
});

test('bounds a batch by its items and by its bytes', async () => {
  const { batcher, batches, addAll } = batcherOf(undefined, { maxItems: 3 });
  await Promise.all(addAll([...'abcd']));
  await Promise.all([...'efg'].map((item) => batcher.add(item, Infinity, 3 * 1024 * 1024)));
  expect(batches.map((items) => items.join(''))).toEqual(['abc', 'd', 'ef', 'g']);
});

test('fails only the item that the database refuses, or that is answered with a rejection', async () => {
  const { addAll } = batcherOf((items) => (items.includes('bad') ? Promise.reject(new TypeError('bad')) : undefined));
  const results = await Promise.allSettled(addAll(['a', 'b', 'bad', 'c', 'rejected']));
  expect(results.map(({ value, reason }) => value ?? reason.name)).toEqual(['A', 'B', 'TypeError', 'C', 'RangeError']);
});

test('waits out an outage for the patient items, and fails the others', async () => {
  let down = true;
  const { batcher, batches } = batcherOf(() => (down ? Promise.reject(away()) : undefined));
  const [patient, once, brief] = [Infinity, 0, 20].map((patience) => batcher.add(`p${patience}`, patience));
  expect(await Promise.all([once, brief].map(codeOf))).toEqual(['unavailable', 'unavailable']);
  expect(batches.filter((items) => items.includes('p0'))).toHaveLength(1);
  down = false;
  expect(await patient).toBe('PINFINITY');
});

test('reports outcome_unknown for an item that any try may have committed, and only for that', async () => {
  const gate = latch();
  const { batcher, batches, closing } = batcherOf(async () => {
    await gate.opened;
    throw away(batches.length === 1 ? 'outcome_unknown' : 'unavailable');
  });
  const doubtful = codeOf(batcher.add('doubtful', Infinity));
  await waitFor(() => batches.length === 1);
  const sure = codeOf(batcher.add('sure', Infinity));
  gate.open();
  await waitFor(() => batches.length > 2);
  closing.abort();
  expect([await doubtful, await sure]).toEqual(['outcome_unknown', 'unavailable']);
});

test('reports outcome_unknown for an item that is refused after a try that may have committed it', async () => {
  const [gate, refusal] = [latch(), new CallError('forbidden', 'It is refused.')];
  const { batcher, batches } = batcherOf(async () => {
    await gate.opened;
    throw batches.length === 1 ? away('outcome_unknown') : refusal;
  });
  const doubtful = failureOf(batcher.add('doubtful', Infinity));
  await waitFor(() => batches.length === 1);
  const sure = failureOf(batcher.add('sure', Infinity));
  gate.open();
  expect(await sure).toBe(refusal);
  expect(await doubtful).toMatchObject({
    code: 'outcome_unknown',
    message: 'It is refused. An earlier try may have been stored.',
    cause: refusal,
  });
});

test('lets its neighbours and later batches pass a blocked item, which is written once it can be', async () => {
  let locked = true;
  const { batcher, addAll } = batcherOf((items) => {
    if (locked && items.some((item) => item.startsWith('held'))) throw new Blocked(away());
  });
  const [a, held, b] = addAll(['a', 'held', 'b']);
  const impatient = codeOf(batcher.add('held too', 30));
  expect([await a, await b, await batcher.add('later', Infinity), await impatient]).toEqual([
    'A',
    'B',
    'LATER',
    'unavailable',
  ]);
  expect(batcher.hasBlocked).toBe(true);
  locked = false;
  expect(await held).toBe('HELD');
});

test('withdraws an item whose signal is aborted before it is written', async () => {
  const { batcher, batches } = batcherOf();
  const controller = new AbortController();
  const [withdrawn, kept] = [batcher.add('a', Infinity, 0, controller.signal), batcher.add('b', Infinity)];
  controller.abort();
  expect([await codeOf(withdrawn), await kept, batches]).toEqual(['cancelled', 'B', [['b']]]);
});

test('gives a batch as long as its least patient item, but at least a second', async () => {
  const { batcher, limits } = batcherOf();
  for (const patience of [5000, 1, 0]) await Promise.all([batcher.add('a', patience), batcher.add('b', Infinity)]);
  expect(limits.map(({ timeout }) => timeout)).toEqual([5000, 1000, Infinity]);
});
