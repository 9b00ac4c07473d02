import { readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { describe, inject, onTestFinished } from 'vitest';
import { tempDir } from './fixtures.js';
import { deleteNamespace, freshNamespace } from './namespaces.js';
import { pgbouncerInstalled } from './pgbouncer.js';
import { postgresInstalled, query } from './postgres-server.js';
import { root } from './processes.js';
import { rabbitInstalled } from './rabbit-node.js';

const servers = inject('servers');

/** The embedded store. `fresh()` gives a new file and a new namespace. */
export const embeddedSite = {
  kind: 'embedded',
  fresh: async () => ({ broker: `file:${join(tempDir(), 'bus.db')}`, namespace: freshNamespace() }),
};

/** The shared RabbitMQ. `fresh()` gives a new namespace; name any interface that no `contract('…')` spells out. */
export const rabbitSite = {
  kind: 'rabbitmq',
  url: servers.rabbit,
  async fresh(...interfaces) {
    const namespace = freshNamespace();
    onTestFinished(() => deleteNamespace(servers.rabbit, namespace, [...declaredInterfaces(), ...interfaces]));
    return { broker: servers.rabbit, namespace };
  },
};

/** The shared PostgreSQL as the whole bus. `fresh()` gives a new schema, which is quicker than a new database. */
export const postgresSite = {
  kind: 'postgres',
  async fresh() {
    const schema = freshNamespace('callbus').replaceAll('-', '_');
    await query(servers.postgres, `create schema ${schema}`);
    onTestFinished(async () => {
      await query(servers.postgres, `drop schema ${schema} cascade`);
    });
    const broker = new URL(servers.postgres);
    broker.searchParams.set('options', `-csearch_path=${schema}`);
    return { broker: broker.href, namespace: freshNamespace() };
  },
};

/** Runs a suite on the embedded store, on PostgreSQL and on RabbitMQ. */
export function describeEachBroker(name, suite) {
  describe(`${name} (embedded)`, () => suite(embeddedSite));
  describePostgres(`${name} (PostgreSQL alone)`, () => suite(postgresSite));
  describeRabbit(`${name} (RabbitMQ)`, suite);
}

/** A suite on the shared RabbitMQ. */
export function describeRabbit(name, suite) {
  describe.skipIf(!servers.rabbit)(name, () => suite(rabbitSite));
}

/** A suite on the shared PostgreSQL: see `freshDatabase`. */
export function describePostgres(name, suite) {
  describe.skipIf(!servers.postgres)(name, suite);
}

/** A suite that calls `startRabbit` or `startRabbitCluster`. */
export function describePrivateRabbit(name, suite) {
  describe.skipIf(!servers.rabbit || !rabbitInstalled)(name, { timeout: 240_000 }, suite);
}

/** A suite that calls `startPostgres`. */
export function describePrivatePostgres(name, suite) {
  describe.skipIf(!servers.postgres || !postgresInstalled)(name, suite);
}

/** A suite that calls `startPgbouncer`. */
export function describePgbouncer(name, suite) {
  if (!pgbouncerInstalled) {
    const message = `"${name}" is SKIPPED. Install pgbouncer.`;
    if (process.env.CI === 'true') throw new Error(`${message}\nWith CI=true this is a failure.`);
    process.stderr.write(`\n${message}\n`);
  }
  describe.skipIf(!pgbouncerInstalled)(name, suite);
}

/** The URL of a new, empty database on the shared PostgreSQL. It is dropped when the test ends. */
export async function freshDatabase() {
  const name = freshNamespace('callbus');
  await query(servers.postgres, `create database "${name}"`);
  onTestFinished(async () => {
    await query(servers.postgres, `drop database "${name}" with (force)`);
  });
  return Object.assign(new URL(servers.postgres), { pathname: `/${name}` }).href;
}

let declared;

/** Child processes declare queues too, so the sources are the one place that names every interface in use. */
function declaredInterfaces() {
  declared ??= new Set(
    readdirSync(root)
      .filter((folder) => folder === 'contracts' || folder === 'test')
      .flatMap((folder) => readdirSync(join(root, folder), { recursive: true }).map((file) => join(root, folder, file)))
      .filter((file) => /\.[cm]?[jt]s$/.test(file))
      .flatMap((file) => [...readFileSync(file, 'utf8').matchAll(/\bcontract\(\s*'([\w.]+)'/g)])
      .map((match) => match[1]),
  );
  return declared;
}
