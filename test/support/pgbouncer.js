import { chown, mkdtemp, rm, writeFile } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { freePort } from './ports.js';
import { query, serverOwner } from './postgres-server.js';
import { Child, findExecutable } from './processes.js';

const program = findExecutable('pgbouncer', ['/usr/sbin']);

/** Whether a private PgBouncer can be started here. */
export const pgbouncerInstalled = program !== undefined;

/** Starts a PgBouncer before the database at `url`, in transaction mode and otherwise with its default settings. */
export async function startPgbouncer(url) {
  if (!pgbouncerInstalled) throw new Error('A private PgBouncer needs the pgbouncer package. Install it.');
  const target = new URL(url);
  const folder = await mkdtemp(join(tmpdir(), 'callbus-pgbouncer-'));
  const [owner, port] = [serverOwner(), await freePort()];
  const settings = [
    '[databases]',
    `* = host=${target.hostname} port=${target.port}`,
    '[pgbouncer]',
    'pool_mode = transaction',
    'listen_addr = 127.0.0.1',
    `listen_port = ${port}`,
    'unix_socket_dir =',
    'auth_type = trust',
    'auth_file = users.txt',
  ];
  await writeFile(join(folder, 'pgbouncer.ini'), `${settings.join('\n')}\n`);
  await writeFile(join(folder, 'users.txt'), `"${target.username}" ""\n`);
  if (owner) await chown(folder, owner.uid, owner.gid);

  const child = new Child(program, ['pgbouncer.ini'], { ...owner, cwd: folder });
  const pooler = {
    url: Object.assign(new URL(target), { port }).href,
    async close() {
      await child.kill();
      await rm(folder, { recursive: true, force: true });
    },
  };
  try {
    await child.waitUntil(() => query(pooler.url, 'select 1'), { what: 'PgBouncer to start' });
  } catch (error) {
    await pooler.close();
    throw error;
  }
  return pooler;
}
