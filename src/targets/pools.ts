import { createHash } from 'node:crypto';
import { createSecureContext } from 'node:tls';
import { LRUCache } from 'lru-cache';
import { Pool } from 'undici';
import { messageOf } from '../call/error-record.js';
import { CREDENTIAL_FIELDS, TLS_FIELDS, type Credentials } from './credentials.js';
import type { RemoteOptions } from './options.js';

/**
 * One pool of connections for each origin and set of credentials, since a server may tie a connection to whoever first
 * used it. An idle connection keeps no process alive and closes by itself, so there is nothing to shut down.
 */
export class Pools {
  readonly #cached: LRUCache<string, Pool>;
  readonly #connections: number;

  constructor({ pools = 100, connections = 32 }: RemoteOptions) {
    this.#connections = connections;
    // Closing lets the requests under way finish.
    this.#cached = new LRUCache({ max: pools, dispose: (pool) => void pool.close().catch(() => undefined) });
  }

  for(url: URL, credentials: Credentials): Pool {
    const hash = createHash('sha256').update(url.origin);
    for (const name of CREDENTIAL_FIELDS) {
      const value = credentials[name];
      if (value !== undefined) hash.update(`\0${name} ${Buffer.byteLength(value)} `).update(value);
    }
    const id = hash.digest('base64');
    let pool = this.#cached.get(id);
    if (!pool) this.#cached.set(id, (pool = this.#open(url, credentials)));
    return pool;
  }

  #open(url: URL, credentials: Credentials): Pool {
    // The call's own timeout bounds a request.
    const options = { connections: this.#connections, headersTimeout: 0, bodyTimeout: 0 };
    const tls = TLS_FIELDS.find((name) => credentials[name] !== undefined);
    if (tls === undefined) return new Pool(url.origin, options);
    if (url.protocol !== 'https:') throw new TypeError(`The credential "${tls}" needs an https:// address.`);
    try {
      const { cert, key, pfx, passphrase, ca } = credentials;
      const secureContext = createSecureContext({ cert, key, pfx, passphrase, ca });
      return new Pool(url.origin, { ...options, connect: { secureContext, rejectUnauthorized: true } });
    } catch (error) {
      throw new TypeError(`The certificate, key or passphrase cannot be used: ${messageOf(error)}.`, { cause: error });
    }
  }
}
