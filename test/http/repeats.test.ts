import { CallError, intercept } from 'callbus';
import { describe, expect, test } from 'vitest';
import { describeRabbit, tcpProxy, waitFor } from '../support/index.js';
import { charge, embedded, expectProblem, serve, WAIT } from './harness.js';

/** An endpoint with a ledger, which stores the order "doubt" and then, once, loses the confirmation. */
async function doubting() {
  let struck = false;
  const lose = intercept('*', async (call, next) => {
    const stored = await next();
    if (struck || call.args[0] !== 'doubt') return stored;
    struck = true;
    throw new CallError('outcome_unknown', 'The confirmation was lost.', { id: call.id });
  });
  const served = await serve(embedded, { bus: { interceptors: [lose] } });
  const stored = async () => (await served.get('/v1/calls')).json.calls.length;
  return { ...served, stored };
}

describe('a call whose outcome is unknown', () => {
  const KEY = { 'idempotency-key': 'k' };

  test.each([
    ['/v1/calls', charge('doubt')],
    ['/v1/services/web.Till/charge', ['doubt', '1']],
  ])('invites no blind repeat at %s, and is safely repeated with its id', async (path, body) => {
    const { post, stored } = await doubting();
    const answer = await post(path, body);
    expectProblem(answer, 503, 'outcome_unknown', 'with the "id"');
    expect(answer.headers.get('retry-after')).toBeNull();
    expect((await post('/v1/calls', { ...charge('doubt'), id: answer.json.id })).status).toBe(202);
    expect(await stored()).toBe(1);
  });

  test('invites no blind repeat of a batch in which any call has no id', async () => {
    const { post } = await doubting();
    const answer = await post('/v1/calls', [charge('a'), { ...charge('doubt'), id: 'd' }]);
    expectProblem(answer, 503, 'outcome_unknown', 'each "unknown" call');
    expect(answer.headers.get('retry-after')).toBeNull();
  });

  test.each([
    ['an id', { ...charge('doubt'), id: 'd' }, {}],
    ['an idempotency key', charge('doubt'), KEY],
    ["its batch's idempotency key", [charge('a'), charge('doubt')], KEY],
  ])('has Retry-After where it has %s', async (_name, body, headers) => {
    const { post, stored } = await doubting();
    const answer = await post('/v1/calls', body, headers);
    expectProblem(answer, 503, 'outcome_unknown', 'safe to repeat this request unchanged');
    expect(answer.headers.get('retry-after')).toBe('1');
    expect((await post('/v1/calls', body, headers)).status).toBe(202);
    expect(await stored()).toBe([body].flat().length);
  });
});

describeRabbit('without a ledger', (site) => {
  test('an unconfirmed call has no Retry-After, even with an id', async () => {
    const place = await site.fresh();
    const { work, charged } = await serve({ fresh: async () => place });
    await work();
    const proxy = await tcpProxy(place.broker);
    const through = { fresh: async () => ({ ...place, broker: proxy.url }) };
    const { post } = await serve(through, { bus: { sendTimeout: '2s' } });
    await waitFor(async () => (await post('/v1/calls', charge('first'), WAIT)).status === 200);
    await proxy.blackHole('toClient');
    const answer = await post('/v1/calls', { ...charge('doubt'), id: 'd' });
    expectProblem(answer, 503, 'outcome_unknown', 'only if it may safely run twice');
    expect(answer.headers.get('retry-after')).toBeNull();
    await waitFor(() => charged.some(([order]) => order === 'doubt'));
    await proxy.restore();
    await proxy.cut();
  });
});
