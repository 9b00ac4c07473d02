import { once } from 'node:events';
import { connect, createServer } from 'node:net';
import { freePort } from './ports.js';

/** Starts a TCP proxy on loopback in front of the server at `url`. The proxy's `url` is the same but for the address. */
export async function startProxy(url) {
  const proxy = new TcpProxy(new URL(url), await freePort());
  await proxy.restore();
  return proxy;
}

class TcpProxy {
  /** How many connections it has ever accepted. */
  accepted = 0;
  /** How many bytes the black hole has swallowed. */
  swallowed = 0;
  #links = new Set();
  #dropped = [];
  #server = createServer({ allowHalfOpen: true, noDelay: true }, (client) => this.#accept(client));
  #target;

  constructor(target, port) {
    const defaultPort = { 'amqp:': 5672, 'amqps:': 5671, 'http:': 80, 'https:': 443 }[target.protocol] ?? 5432;
    this.#target = { host: target.hostname, port: Number(target.port || defaultPort) };
    this.port = port;
    this.url = Object.assign(new URL(target), { hostname: '127.0.0.1', port }).href;
  }

  /** How many connections are open now. */
  get connections() {
    return this.#links.size;
  }

  /** Resets every open connection, and gives their number. New ones are still accepted. */
  cut() {
    const count = this.#links.size;
    for (const { client, server } of this.#links) {
      if (client.writableEnded) client.destroy();
      else client.resetAndDestroy();
      server.destroy();
    }
    this.#links.clear();
    return count;
  }

  /** Cuts, and refuses new connections until `restore`. */
  async refuse() {
    const closed = this.#server.listening && once(this.#server.close(), 'close');
    const count = this.cut();
    await closed;
    return count;
  }

  /**
   * Swallows bytes and closes, on open and new connections, so that each side believes that the other is still there.
   * `direction` narrows it to 'toServer' or 'toClient'. Gives the number of open connections.
   */
  blackHole(direction) {
    this.#dropped = direction ? [direction] : ['toServer', 'toClient'];
    for (const link of this.#links) link.dropped = [...link.dropped, ...this.#dropped];
    return this.#links.size;
  }

  /** New connections work again. Those in a black hole have lost bytes, so they stay half-open until `cut`. */
  async restore() {
    this.#dropped = [];
    if (!this.#server.listening) await once(this.#server.listen(this.port, '127.0.0.1'), 'listening');
  }

  /** New connections go to this port of the same host, as an address does after a failover. */
  redirect(port) {
    this.#target = { ...this.#target, port };
  }

  /** Ends the proxy. */
  async close() {
    await this.refuse();
  }

  #accept(client) {
    const server = connect({ ...this.#target, allowHalfOpen: true, noDelay: true });
    const link = { client, server, dropped: this.#dropped };
    this.accepted++;
    this.#links.add(link);
    this.#forward(link, 'toServer', client, server);
    this.#forward(link, 'toClient', server, client);
  }

  #forward(link, direction, from, to) {
    const passes = () => !link.dropped.includes(direction);
    from.on('data', (bytes) => {
      if (!passes()) this.swallowed += bytes.length;
      else if (to.writable && !to.write(bytes)) from.pause();
    });
    to.on('drain', () => from.resume());
    from.on('end', () => passes() && to.end());
    from.on('error', () => passes() && to.destroy());
    from.on('close', () => {
      if (to.destroyed) this.#links.delete(link);
    });
  }
}
