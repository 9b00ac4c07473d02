import { execFileSync } from 'node:child_process';
import { once } from 'node:events';
import { readFileSync } from 'node:fs';
import http from 'node:http';
import https from 'node:https';
import { join } from 'node:path';
import { text } from 'node:stream/consumers';
import { connect, defineApp, implement, startWorker } from 'callbus';
import { onTestFinished } from 'vitest';
import { collectingLogger, tempDir, waitFor } from '../support/index.js';

export { failureOf } from '../worker/harness.js';

/** A server on loopback. `answer` gives a body, or `{ status, headers, body }`, or nothing to keep the client waiting. */
export async function remote(answer, tls?) {
  const requests = [];
  const server = (tls ? https : http).createServer(tls ?? {}, async (request, response) => {
    const { url, headers, socket } = request;
    const seen = {
      url,
      headers,
      socket,
      at: Date.now(),
      client: socket.getPeerCertificate?.().subject?.CN,
      body: await text(request),
    };
    const given = await answer(seen, requests.push(seen));
    if (given === undefined) return;
    const reply = typeof given === 'string' ? { body: given } : given;
    response.writeHead(reply.status ?? 200, reply.headers).end(reply.body);
  });
  await once(server.listen(0, '127.0.0.1'), 'listening');
  onTestFinished(() => void server.close().closeAllConnections());
  return { url: `${tls ? 'https' : 'http'}://127.0.0.1:${server.address().port}/svc`, requests, server };
}

/** A worker on the memory store, with this target. `parked` sends a call and waits for it to be parked. */
export async function proxied(contract, target, options = {}) {
  const { logger, lines } = collectingLogger();
  const bus = await connect({ broker: ':memory:', logger });
  const services = [implement(contract, target, { retry: { attempts: 2, delay: 1 }, ...options })];
  const worker = await startWorker(defineApp({ services }), { bus, logger });
  onTestFinished(() => worker.stop({ grace: 0 }).then(() => bus.close()));
  const parked = async (call) => {
    const { id } = await (typeof call === 'function' ? bus.send(contract, call) : bus.sendDescriptor(call));
    return waitFor(async () => (await bus.dead.list()).find((one) => one.id === id), { timeout: 10_000 });
  };
  return { bus, worker, lines, parked, client: bus.client(contract) };
}

/** A self-signed certificate for 127.0.0.1, and its key. */
export function certificate(name) {
  const folder = tempDir();
  const [cert, key] = [join(folder, 'cert.pem'), join(folder, 'key.pem')];
  const request = `req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -subj /CN=${name} -addext subjectAltName=IP:127.0.0.1`;
  execFileSync('openssl', [...request.split(' '), '-keyout', key, '-out', cert], { stdio: 'pipe' });
  return { cert: readFileSync(cert, 'utf8'), key: readFileSync(key, 'utf8') };
}

export const envelope = (body) =>
  `<s:Envelope xmlns:s="http://schemas.xmlsoap.org/soap/envelope/" xmlns:i="http://www.w3.org/2001/XMLSchema-instance"><s:Body>${body}</s:Body></s:Envelope>`;

export const answered = (method, result, outs = '') =>
  envelope(
    `<${method}Response xmlns="http://tempuri.org/"><${method}Result>${result}</${method}Result>${outs}</${method}Response>`,
  );

export const faulted = (code, reason, detail = '') => ({
  status: 500,
  body: envelope(
    `<s:Fault><faultcode>s:${code}</faultcode><faultstring>${reason}</faultstring><detail>${detail}</detail></s:Fault>`,
  ),
});
