import { expect, test } from 'vitest';
import { breaches, check } from './checker.js';

const accepted = (id, at = 0, due?) => ({ event: 'accepted', id, at, due });
const rejected = (id, code) => ({ event: 'rejected', id, code, at: 0 });
const ran = (id, outcome = 'succeeded', at = 10) => ({ event: 'ran', id, outcome, began: at, at });

test('the checker passes calls that succeeded or were parked, and counts duplicates', () => {
  const figures = check(
    [
      ...[accepted('once'), ran('once'), accepted('twice'), ran('twice'), ran('twice', 'succeeded', 90_000)],
      ...[accepted('retried'), ran('retried', 'failed'), ran('retried', 'succeeded', 30_010)],
      ...[accepted('doomed'), ran('doomed', 'exhausted'), accepted('delayed', 0, 10), ran('delayed')],
      ...[rejected('refused', 'unavailable'), rejected('doubtful', 'outcome_unknown'), ran('doubtful')],
    ],
    ['doomed'],
  );
  expect(figures).toMatchObject({ accepted: 5, succeeded: 4, parked: 1, duplicated: 1, longestStall: 30_000 });
  expect(breaches(figures)).toEqual([]);
});

test.each([
  ['a call that never ran', [accepted('a')], [], '1 lost: a'],
  ['a retry that never came', [accepted('a'), ran('a', 'failed')], [], '1 lost: a'],
  ['a last failure that was not parked', [accepted('a'), ran('a', 'exhausted')], [], '1 lost: a'],
  ['a healthy call that was parked', [accepted('a')], ['a'], '1 parked with attempts left: a'],
  ['an early call', [accepted('a', 0, 11), ran('a')], [], '1 ran early: a'],
  ['a refused call that ran', [rejected('a', 'unavailable'), ran('a')], [], 'ran though rejected as unavailable: a'],
  ['a strange rejection', [rejected('a', 'not_found')], [], 'another reason than an outage: a'],
  ['stalled workers', [accepted('a'), ran('a', 'succeeded', 30_001)], [], 'a stall'],
  [
    'stalled producers',
    [accepted('a'), ran('a', 'succeeded', 20_000), accepted('b', 40_000), ran('b', 'succeeded', 40_001)],
    [],
    'a stall',
  ],
])('the checker catches %s', (_, entries, parked, breach) => {
  expect(breaches(check(entries, parked))).toEqual([expect.stringContaining(breach)]);
});
