import { defineApp, startWorker } from 'callbus';
import { expect, onTestFinished, test } from 'vitest';
import { awaitsReview, Hotel, Review, Trip, tripServices } from '../cli/apps/trip.js';
import { describeEachLedger } from '../ledger/harness.js';
import { collectingLogger, waitFor } from '../support/index.js';
import { embedded, expectProblem, serve } from './harness.js';

const tokens = 'ops:0ps:admin,web:w3b:trip.Trip.*,other:0ther:trip.*';
const [ops, web, other] = ['0ps', 'w3b', '0ther'].map((secret) => ({ authorization: `Bearer ${secret}` }));
const INSTANT = expect.stringMatching(/^\d{4}-.*Z$/);
const decide = (...args) => ({ interface: Review.name, method: 'decide', args });

/** An endpoint, a worker, and a workflow of the token `web` that waits for its review. */
async function waiting(site) {
  const served = await serve(site, { contracts: [Trip, Hotel, Review], tokens });
  const { bus, post } = served;
  const world = { did: [], stuck: false };
  const app = defineApp({ services: tripServices(world) });
  const worker = await startWorker(app, { bus, logger: collectingLogger().logger });
  onTestFinished(() => worker.stop());
  const { id } = (await post('/v1/services/trip.Trip/plan', ['Ann'], web)).json;
  const reviewed = () => waitFor(async () => awaitsReview(await bus.status(id)));
  await reviewed();
  return { ...served, world, id, reviewed, tell: (body, as) => post(`/v1/calls/${id}/tell`, body, as) };
}

describeEachLedger('workflows over HTTP', (site) => {
  test('shows the steps, and takes a valid message from the owner alone', async () => {
    const { bus, get, id, tell, lines } = await waiting(site);
    expect((await get(`/v1/calls/${id}`, web)).json).toMatchObject({
      status: 'running',
      suspended: true,
      steps: [
        { name: 'bags', kind: 'step', status: 'succeeded', target: 'trip.Trip.pack', endedAt: INSTANT },
        { name: 'room', callId: expect.any(String) },
        { name: 'review', kind: 'wait', status: 'pending', target: 'trip.Review.decide', dueAt: INSTANT },
      ],
    });
    expectProblem(await tell(decide(true), other), 404, 'not_found');
    expectProblem(await tell(decide('yes'), web), 422, 'invalid_arguments', 'approved');
    expectProblem(await tell({ ...decide(true), method: 'decid' }, web), 404, 'unknown_method');
    expectProblem(await tell({ ...decide(true), delay: '1h' }, web), 400, 'invalid_descriptor', 'delay');
    for (const body of ['', [], {}]) expectProblem(await tell(body, web), 400, 'invalid_descriptor');

    expect((await tell({ ...decide(), args: { approved: true } }, web)).json).toEqual({ id, told: true });
    expect(await bus.result(id)).toBe('off goes Ann');
    expectProblem(await tell(decide(true), ops), 409, 'conflict', 'has ended');
    expect(lines.filter(({ action }) => action === 'tell')).toMatchObject([{ principal: 'web', callId: id }]);
  });

  test('counts a suspended call as neither running nor delayed', async () => {
    const { bus, server, get } = await waiting(site);
    const nap = await bus.send(Trip, (trip) => trip.nap());
    await waitFor(async () => (await nap.status()).suspended);
    await expect
      .poll(async () => (await get('/v1/overview', ops)).json.services.find(({ name }) => name === Trip.name), {
        timeout: 20_000,
      })
      .toMatchObject({ waiting: 0, running: 0, delayed: 0, suspended: 2 });
    const metrics = await (await fetch(`${server.url}/metrics`, { headers: ops })).text();
    expect(metrics).toContain('callbus_calls_handled_total{interface="trip.Trip",method="nap",outcome="suspended"} 1');
    expect(metrics).not.toMatch(/callbus_queue_depth\{interface="trip.Trip".*\} [1-9]/);
  });
});

test('shows a failed undo with no stack, and replays with the recorded steps or afresh', async () => {
  const { bus, get, post, id, tell, world, reviewed } = await waiting(embedded);
  const undoOf = async () => (await get(`/v1/calls/${id}`, web)).json.steps[1].undo;
  const reject = async (status) => {
    await tell(decide(false), ops);
    await waitFor(async () => (await undoOf())?.status === status && (await bus.status(id)).parked);
  };
  world.stuck = true;
  await reject('failed');
  expect((await undoOf()).error).toEqual({
    code: 'target_failed',
    name: 'Error',
    message: expect.stringContaining('closed'),
  });

  world.stuck = false;
  expectProblem(await post(`/v1/dead/${id}/replay`, { afresh: 'yes' }, ops), 400, 'invalid_descriptor', 'afresh');
  expect((await post(`/v1/dead/${id}/replay`, { args: ['Bo'] }, ops)).status).toBe(202);
  await waitFor(async () => (await undoOf())?.status === 'succeeded' && (await bus.status(id)).parked);
  expect(world.did.filter((what) => !what.startsWith('release'))).toEqual(['pack', 'book Ann']);

  world.did = [];
  expect((await post(`/v1/dead/${id}/replay`, { args: ['Cy'], afresh: true }, ops)).status).toBe(202);
  await reviewed();
  expect(world.did).toEqual(['pack', 'book Cy']);
});
