import { once } from 'node:events';
import { request } from 'node:http';
import { expect, test } from 'vitest';
import { embeddedSite } from '../support/suites.js';
import { deployment, GATED, logged } from './harness.js';

test('SIGTERM lets an upload in flight finish and stores its call, while new connections are refused', async () => {
  const app = await deployment(embeddedSite);
  const server = await app.start('serve', GATED, '--port', '0');
  const upload = request(`${server.url}/v1/services/cli.Gated/echo`, {
    method: 'POST',
    agent: false,
    headers: { 'content-type': 'application/json', expect: '100-continue' },
  });
  await once(upload, 'continue');
  upload.write('["1');

  const exited = server.kill('SIGTERM');
  await server.waitUntil(() => fetch(`${server.url}/healthz`).then(() => false, Boolean));
  const [response] = await once(upload.end('2"]'), 'response');
  expect(response.resume().statusCode).toBe(202);
  expect((await exited).code).toBe(0);

  const worker = await app.start('worker', GATED);
  expect((await logged(worker, { event: 'echo' })).seen.amount).toBe('12');
});
