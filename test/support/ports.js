import { randomInt } from 'node:crypto';
import { createServer } from 'node:net';

const given = new Set();

/**
 * A loopback port that nothing listens on. It lies below the ephemeral range, so that no outgoing connection can take
 * it before its server starts, or while that server is down.
 */
export async function freePort() {
  for (let tries = 0; tries < 100; tries++) {
    const port = randomInt(10_000, 32_000);
    if (given.has(port)) continue;
    given.add(port);
    if (await canListen(port)) return port;
  }
  throw new Error('Found no free port on 127.0.0.1 in 100 tries.');
}

function canListen(port) {
  return new Promise((resolve) => {
    const server = createServer();
    server.once('error', () => resolve(false));
    server.listen(port, '127.0.0.1', () => server.close(() => resolve(true)));
  });
}
