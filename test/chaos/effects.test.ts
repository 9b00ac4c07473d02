import { expect, test } from 'vitest';
import { breaches, check } from './checker.js';

const accepted = (id, key?, sent = 0, at = sent + 1) => ({ event: 'accepted', id, key, sent, at });
const ran = (id, outcome = 'succeeded') => ({ event: 'ran', id, outcome, began: 100, at: 100 });
const effect = (id, outcome = 'succeeded', child: string | null = null) => ({ id, outcome, child });
const effects = (...ids) => ids.map((id) => effect(id));
const parent = effect('a', 'succeeded', 'a/child');
const child = effect('a/child', 'child');

test('the checker passes effects that happened once, in any order that the sends left open', () => {
  const entries = [
    ...[accepted('a'), ran('a'), ran('a'), accepted('doomed', 'k'), ran('doomed', 'exhausted')],
    ...[accepted('first', 'k', 10), ran('first'), accepted('slow', 'k', 20, 30), accepted('racing', 'k', 30)],
    ...[accepted('other', 'l', 50), { event: 'rejected', id: 'doubtful', code: 'outcome_unknown', at: 0 }],
  ];
  const rows = [parent, ...effects('other', 'first', 'racing', 'slow', 'doubtful'), child];
  const figures = check(entries, ['doomed'], { effects: rows, unfinished: [] });
  expect(figures).toMatchObject({ effects: 7, children: 1, keyed: 4, contended: 1 });
  expect(breaches(figures)).toEqual([]);
});

const line = [accepted('a', 'k', 0), accepted('b', 'k', 10), accepted('c', 'k', 20)];
const STRAY = '1 with an effect that should not exist';

test.each([
  ['a success that was never committed', { entries: [accepted('a'), ran('a')] }, '1 lost: a'],
  ['a child that never ran', { effects: [parent] }, '1 lost: a/child'],
  ['a duplicated effect', { effects: effects('a', 'b', 'a') }, '1 with duplicated effects: a'],
  ['a child that was sent twice', { effects: [parent, child, child] }, '1 with duplicated effects: a/child'],
  [
    'two calls that changed places',
    { entries: line, effects: effects('a', 'c', 'b') },
    '1 out of order for their key: b',
  ],
  [
    'a call that passed several',
    { entries: line, effects: effects('c', 'a', 'b') },
    '2 out of order for their key: a, b',
  ],
  ['a failed attempt that was committed', { effects: [effect('a', 'failed')] }, `${STRAY}: a`],
  ['a child whose parent was rolled back', { effects: [child] }, `${STRAY}: a/child`],
  [
    'a parked call that was committed',
    { entries: [ran('a', 'exhausted')], parked: ['a'], effects: effects('a') },
    `${STRAY}: a`,
  ],
  [
    'a refused call that was committed',
    { entries: [{ event: 'rejected', id: 'a', code: 'unavailable' }], effects: effects('a') },
    `${STRAY}: a`,
  ],
  ['a call that is stuck in the ledger', { unfinished: ['a'] }, '1 recorded but never ended: a'],
])('the checker catches %s', (_, evidence, breach) => {
  const { entries, parked, ...tables } = { entries: [], parked: [], effects: [], unfinished: [], ...evidence };
  expect(breaches(check(entries, parked, tables))).toEqual([breach]);
});
