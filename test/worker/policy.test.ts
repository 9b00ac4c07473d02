import { CallError } from 'callbus';
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { Breaker } from '../../src/worker/policy/breaker.js';
import { decide, isTransient } from '../../src/worker/policy/policy.js';
import { HeldCall } from '../../src/worker/policy/held-call.js';
import { DECLINED, failedWith } from '../../src/worker/policy/outcome.js';
import { readRetry } from '../../src/worker/define/retry.js';
import { settlementOf } from '../../src/worker/settle/settlement.js';

const REPLY_TO = { queue: 'replies', token: '1' };
const failure = failedWith(new CallError('target_failed', 'It broke.'));
const afterFailure = (call, retry, random) => decide(call, failure, 0, { retry, random: () => random });
const afterRedelivery = (call, idempotent) => decide(Object.assign(call, { idempotent }), { kind: 'redelivered' }, 0);

function held(metadata = {}, fields = {}, replyTo = undefined) {
  const delivery = { body: Buffer.alloc(0), metadata: { attempts: 0, crashes: 0, ...metadata }, replyTo };
  return new HeldCall(delivery, { interface: 'a.B', method: 'c', ...fields }, 'normal', 'a.B');
}

test('by default a call has ten attempts, each wait 50 to 100% of a doubling second', () => {
  const waits = (random) =>
    Array.from({ length: 10 }, (_, attempts) => {
      const disposition = afterFailure(held({ attempts }), readRetry('a.B', {}), random);
      return disposition.notBefore ?? disposition.action;
    });
  expect(waits(1)).toEqual([1000, 2000, 4000, 8000, 16_000, 32_000, 64_000, 128_000, 256_000, 'fail']);
  expect(waits(0)).toEqual([500, 1000, 2000, 4000, 8000, 16_000, 32_000, 64_000, 128_000, 'fail']);
});

test('however many attempts there were, the wait stays within 50 to 100% of maxDelay', () => {
  const retry = readRetry('a.B', { attempts: 1e6 });
  const bounded = (attempts, random) => {
    const { notBefore } = afterFailure(held({ attempts }), retry, random);
    return notBefore >= 300_000 && notBefore <= 600_000;
  };
  const random = fc.double({ min: 0, max: 1, noNaN: true });
  fc.assert(fc.property(fc.integer({ min: 10, max: 99_999 }), random, bounded), { seed: 1 });
});

test('a rule that throws leaves the call its retries, and one that is no function is refused', () => {
  expect(isTransient(failure, readRetry('a.B', { when: () => JSON.parse('') }))).toBe(true);
  expect(() => readRetry('a.B', { when: false })).toThrow('"retry.when" must be a function');
});

test('a call goes again after a death or two, runs alone after three, and is parked after five', () => {
  const dispositions = [0, 1, 2, 3, 4].map((crashes) => afterRedelivery(held({ crashes }), false));
  expect(dispositions.map((disposition) => disposition.lane ?? disposition.error.code)).toEqual([
    'high',
    'high',
    'suspect',
    'suspect',
    'crashed',
  ]);
});

test('a request is never repeated unless it is idempotent, not even by a copy that is written twice', () => {
  for (const request of [held({}, {}, REPLY_TO), held({}, { mode: 'request' })]) {
    expect(afterRedelivery(request, false).error.code).toBe('outcome_unknown');
    expect(afterRedelivery(request, true).action).toBe('requeue');
    expect(settlementOf(request, decide(request, DECLINED, 0), 0).publish[0].once).toBe(true);
  }
  const awaited = held({}, { mode: 'send' }, REPLY_TO);
  expect(settlementOf(awaited, decide(awaited, DECLINED, 0), 0).publish[0].once).toBe(false);
});

test('an unknown method is offered again for ten minutes, with no attempt spent', () => {
  const at = (now) =>
    decide(held({ attempts: 2, unknownSince: 0 }), { kind: 'refused', error: { code: 'unknown_method' } }, now);
  expect(at(599_999)).toMatchObject({ action: 'requeue', metadata: { attempts: 2, unknownSince: 0 } });
  expect(at(600_000)).toMatchObject({ action: 'fail', attempts: 2 });
});

test('a breaker opens on failures in a row, and excuses failures for an hour at most', () => {
  const breaker = new Breaker({ failures: 2, coolDown: 1000 }, () => {});
  breaker.failed(0);
  breaker.succeeded();
  expect([breaker.failed(0), breaker.state]).toEqual([false, 'closed']);
  expect([breaker.failed(0), breaker.state]).toEqual([false, 'open']);
  expect([breaker.failed(3_599_999), breaker.failed(3_600_000)]).toEqual([true, false]);
  breaker.stop();
});
