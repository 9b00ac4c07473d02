import { execFileSync } from 'node:child_process';
import { existsSync, readdirSync } from 'node:fs';
import { chown, mkdtemp, rm } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { dirname, join, resolve } from 'node:path';
import pg from 'pg';
import { freePort } from './ports.js';
import { Child, findExecutable } from './processes.js';

const DEBIAN = '/usr/lib/postgresql';

/** A folder with PostgreSQL's programs in bin, such as a conda environment. Unset, the system's are used. */
export const postgresPrefix = process.env.CALLBUS_TEST_POSTGRES_PREFIX || undefined;

const initdb = postgresPrefix ? initdbIn(resolve(postgresPrefix)) : systemInitdb();

function initdbIn(prefix) {
  const program = join(prefix, 'bin/initdb');
  if (existsSync(program)) return program;
  throw new Error(`There is no ${program}. Correct CALLBUS_TEST_POSTGRES_PREFIX, or unset it to use the system's.`);
}

function systemInitdb() {
  const versions = existsSync(DEBIAN) ? readdirSync(DEBIAN).sort((a, b) => b - a) : [];
  const folders = versions.map((version) => join(DEBIAN, version, 'bin'));
  return findExecutable('initdb', folders);
}

/** Whether a private PostgreSQL can be started here. */
export const postgresInstalled = initdb !== undefined;

/** Runs one statement on a connection of its own, and gives the rows. */
export async function query(url, text, values) {
  const client = new pg.Client(url);
  // A lost connection also rejects the query.
  client.on('error', () => {});
  await client.connect();
  try {
    return (await client.query(text, values)).rows;
  } finally {
    await client.end();
  }
}

/**
 * Starts a PostgreSQL of our own on a free loopback port. `config` holds more postgresql.conf settings. With `standbyOf`,
 * the URL of another such server, it is a streaming standby of that one.
 */
export async function startPostgres({ config = {}, standbyOf } = {}) {
  if (!postgresInstalled) throw new Error('A private PostgreSQL needs the postgresql package. Install it.');
  const folder = await mkdtemp(join(tmpdir(), 'callbus-postgres-'));
  const owner = serverOwner();
  const options = { ...owner, cwd: folder, detached: true, env: { LC_ALL: 'C' } };
  const port = await freePort();
  const url = `postgres://postgres@127.0.0.1:${port}/postgres`;
  const settings = {
    listen_addresses: '127.0.0.1',
    port,
    unix_socket_directories: '',
    max_connections: 300,
    ...config,
  };
  const flags = Object.entries(settings).flatMap(([key, value]) => ['-c', `${key}=${value}`]);
  let child;

  const server = {
    url,
    port,
    get pid() {
      return child?.pid;
    },
    /** Resolves once the server answers queries. */
    async start() {
      if (!child?.running) {
        const postgres = join(dirname(initdb), 'postgres');
        child = new Child(postgres, ['-D', folder, ...flags], { ...options, orphanSignal: 'QUIT' });
      }
      await child.waitUntil(() => query(url, 'select 1'), { what: 'PostgreSQL to start', timeout: 90_000 });
    },
    /** An orderly shutdown that does not wait for clients. */
    async stop() {
      await child?.stop({ signal: 'SIGINT' });
    },
    /** SIGKILL. Resolves once the backends, which share the server's pipes, have noticed and gone too. */
    async kill() {
      await child?.kill();
    },
    /** Stops the server if it runs, and starts it again with the same port and data. */
    async restart() {
      await server.stop();
      await server.start();
    },
    /** Ends the server and deletes its data. */
    async close() {
      await child?.stop({ signal: 'SIGQUIT' });
      await rm(folder, { recursive: true, force: true, maxRetries: 3 });
    },
  };

  try {
    if (owner) await chown(folder, owner.uid, owner.gid);
    const [program, ...args] = standbyOf
      ? ['pg_basebackup', '-d', standbyOf, '--write-recovery-conf', '--checkpoint=fast']
      : ['initdb', '-U', 'postgres', '--auth=trust', '--encoding=UTF8'];
    await new Child(join(dirname(initdb), program), ['-D', folder, '--no-sync', ...args], options).succeeded();
    await server.start();
  } catch (error) {
    await server.close();
    throw error;
  }
  return server;
}

/** PostgreSQL and PgBouncer refuse to run as root. */
export function serverOwner() {
  if (process.getuid?.() !== 0) return undefined;
  const id = (flag) => Number(execFileSync('id', [flag, 'postgres'], { encoding: 'utf8' }));
  return { uid: id('-u'), gid: id('-g') };
}
