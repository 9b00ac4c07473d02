import { afterEach, expect, test, vi } from 'vitest';
import { HeldCall } from '../../src/worker/policy/held-call.js';
import { RedeliveryCache } from '../../src/worker/settle/redelivery-cache.js';

const SUCCESS = { action: 'complete', result: '1', children: [] };
const REDELIVERED = { kind: 'redelivered' };

function held(id, fields = {}) {
  const delivery = {
    body: Buffer.from(id),
    metadata: { attempts: 0, crashes: 0 },
    redelivered: false,
    lost: false,
    ...fields,
  };
  return new HeldCall(delivery, { id, interface: 'a.B', method: 'c' }, 'normal', 'a.B');
}
const again = (id, fields?) => held(id, { redelivered: true, ...fields });

afterEach(() => vi.useRealTimers());

test('knows nothing of a new call, and takes a redelivery that it never held for a crash', () => {
  const cache = new RedeliveryCache();
  expect([cache.recall(held('a')), cache.recall(again('a'))]).toEqual([undefined, REDELIVERED]);
});

test('gives the redelivery of a running call to that run, but only if its first delivery is lost', () => {
  const cache = new RedeliveryCache();
  const [lost, alive] = [held('lost', { lost: true }), held('alive')];
  expect([cache.hold(lost), cache.hold(alive)]).toEqual([true, true]);
  const back = again('lost');
  expect([cache.hold(back), cache.hold(again('alive'))]).toEqual([false, true]);
  expect(lost.delivery).toBe(back.delivery);
  expect(alive.delivery.redelivered).toBe(false);
});

test('recalls once what was decided about a lost call, and lets one that never started simply run', () => {
  const cache = new RedeliveryCache();
  for (const [call, disposition] of [
    [held('ran'), SUCCESS],
    [held('waited'), undefined],
  ]) {
    cache.hold(call);
    cache.remember(call, disposition);
  }
  expect(cache.held()).toEqual([]);
  expect(cache.recall(again('waited'))).toBeUndefined();
  expect([cache.recall(again('ran')), cache.recall(again('ran'))]).toEqual([
    { kind: 'decided', disposition: SUCCESS },
    REDELIVERED,
  ]);
});

test.each([
  ['body', { body: Buffer.from('other') }],
  ['attempt', { metadata: { attempts: 1, crashes: 0 } }],
  ['crash count', { metadata: { attempts: 0, crashes: 1 } }],
  ['caller', { replyTo: { queue: 'q', token: 't' } }],
])('does not mistake a message with the same id and another %s', (_what, fields) => {
  const cache = new RedeliveryCache();
  const first = held('a', { lost: true });
  cache.hold(first);
  expect(cache.hold(again('a', fields))).toBe(true);
  cache.remember(first, SUCCESS);
  expect(cache.recall(again('a', fields))).toEqual(REDELIVERED);
});

test('forgets after two minutes, and the oldest first when it is full', () => {
  vi.useFakeTimers({ toFake: ['performance'] });
  const cache = new RedeliveryCache();
  cache.remember(held('old'), SUCCESS);
  vi.advanceTimersByTime(120_001);
  expect(cache.recall(again('old'))).toEqual(REDELIVERED);

  const large = { body: Buffer.alloc(6 * 1024 * 1024) };
  for (const id of 'abc') cache.remember(held(id, large), SUCCESS);
  expect([...'abc'].map((id) => cache.recall(again(id, large)).kind)).toEqual(['redelivered', 'decided', 'decided']);
});
