import { execFileSync } from 'node:child_process';
import { copyFileSync, mkdtempSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { afterAll, beforeAll, expect, test } from 'vitest';
import { describePrivateRabbit, freshNamespace, runCli, startRabbit, waitFor } from '../../support/index.js';
import { collect, message, NAME, opened, texts, unopened } from './harness.js';

describePrivateRabbit('logging in', () => {
  let folder, node;
  const file = (name) => join(folder, name);
  const place = (broker) => ({ broker, namespace: freshNamespace() });
  const failure = (broker) =>
    unopened(place(broker))
      .open({ patient: true })
      .catch((error) => error);

  /** The node's TLS port. With no more parameters, the client has the certificate of the user "shop". */
  function secure(more = {}, { host = 'localhost', vhost = '' } = {}) {
    const files = { cacertfile: file('ca.pem'), certfile: file('shop.pem'), keyfile: file('shop.key') };
    const parameters = Object.entries({ ...files, ...more }).filter(([, value]) => value !== undefined);
    return `amqps://${host}:${node.tlsPort}/${vhost}?${new URLSearchParams(parameters)}`;
  }

  function certify(name, commonName) {
    const request = `req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -subj /CN=${commonName}`;
    const names = ['-addext', `subjectAltName=DNS:${commonName}`, '-addext', 'basicConstraints=CA:FALSE'];
    const signer = name === 'ca' ? [] : [...names, '-CA', 'ca.pem', '-CAkey', 'ca.key'];
    openssl(...request.split(' '), ...signer, '-keyout', `${name}.key`, '-out', `${name}.pem`);
  }
  const openssl = (...args) => execFileSync('openssl', args, { cwd: folder, stdio: 'pipe' });

  /** Each rabbitmqctl takes a second to start, so several steps share one. */
  const run = (...steps) => node.ctl('eval', `${steps.join(', ')}.`);
  const permit = (user, vhost) =>
    `rabbit_auth_backend_internal:set_permissions(<<"${user}">>, <<"${vhost}">>, <<".*">>, <<".*">>, <<".*">>, <<"test">>)`;
  const addVhost = (vhost) => `rabbit_vhost:add(<<"${vhost}">>, <<"test">>)`;

  beforeAll(async () => {
    folder = mkdtempSync(join(tmpdir(), 'callbus-tls-'));
    for (const name of ['ca', 'shop', 'stranger']) certify(name, name);
    certify('broker', 'localhost');
    node = await startRabbit({
      tls: { ca: file('ca.pem'), cert: file('broker.pem'), key: file('broker.key') },
      plugins: ['rabbitmq_auth_mechanism_ssl'],
      config: {
        'ssl_options.verify': 'verify_peer',
        'ssl_options.fail_if_no_peer_cert': true,
        ssl_cert_login_from: 'common_name',
        'auth_mechanisms.1': 'PLAIN',
        'auth_mechanisms.2': 'EXTERNAL',
      },
    });
    await run(
      ...['shop', 'capped'].map((user) => `rabbit_auth_backend_internal:add_user(<<"${user}">>, <<"pw">>, <<"test">>)`),
      ...['full', 'down', 'private'].map(addVhost),
      ...[permit('shop', '/'), permit('capped', '/'), permit('guest', 'full'), permit('guest', 'down')],
    );
  });
  afterAll(async () => {
    await node?.close();
    rmSync(folder, { recursive: true });
  });

  test('by the certificate that the URL names works from the command', async () => {
    const { broker, namespace } = place(secure({ auth_mechanism: 'external' }));
    const sent = await runCli(['send', `${NAME}.run`, '[]', '--broker', broker, '--namespace', namespace]);
    expect(sent.code, sent.output).toBe(0);
    const { until } = await collect(await opened({ broker, namespace }));
    expect(JSON.parse(texts(await until(1))[0]).id).toBe(sent.stdout.trim());
    expect((await node.ctl('list_connections', 'user', 'auth_mechanism', '--no-table-headers')).trim()).toBe(
      'shop\tEXTERNAL\nshop\tEXTERNAL',
    );
  });

  test('takes each TLS parameter, and lets the tls option win', async () => {
    openssl('pkey', '-in', 'shop.key', '-aes128', '-passout', 'pass:a secret', '-out', 'locked.key');
    writeFileSync(file('both.pem'), Buffer.concat(['shop.pem', 'shop.key'].map((name) => readFileSync(file(name)))));
    const accepted = [
      { broker: secure({ keyfile: file('locked.key'), password: 'a secret', verify: 'verify_peer' }) },
      { broker: secure({ certfile: file('both.pem'), keyfile: undefined }) },
      { broker: secure({ server_name_indication: 'localhost' }, { host: '127.0.0.1' }) },
      { broker: secure({ cacertfile: file('absent.pem') }), tls: { ca: readFileSync(file('ca.pem')) } },
    ];
    for (const options of accepted) {
      expect((await opened({ ...place(), ...options })).health(), options.broker).toEqual({ ok: true });
    }
    const unverified = await opened(place(secure({ cacertfile: undefined, verify: 'verify_none' })));
    expect(unverified.logged('broker_url_warning')[0].msg).toContain('verify_none');
  });

  test.each([
    ['no CA', () => secure({ cacertfile: undefined }), 'unavailable', 'cacertfile'],
    ['no certificate', () => secure({ certfile: undefined, keyfile: undefined }), 'unavailable', 'certfile'],
    ['a key alone', () => secure({ certfile: undefined }), 'unavailable', 'no "certfile"'],
    ["another certificate's key", () => secure({ keyfile: file('stranger.key') }), 'unavailable', 'keyfile'],
    ['a missing file', () => secure({ keyfile: file('absent.key') }), 'unavailable', 'absent.key'],
    ["another server's name", () => secure({ server_name_indication: 'other' }), 'unavailable', 'altnames'],
    ['a mechanism that is off', () => secure({ auth_mechanism: 'amqplain' }), 'unauthenticated', 'AMQPLAIN'],
    [
      'the certificate of no user',
      () => secure({ auth_mechanism: 'external', certfile: file('stranger.pem'), keyfile: file('stranger.key') }),
      'unauthenticated',
      'by certificate',
    ],
    ['a missing virtual host', () => `${node.url}/no%2Fwhere`, 'forbidden', 'no/where not found'],
    ['no permission', () => secure({ auth_mechanism: 'external' }, { vhost: 'private' }), 'forbidden', "user 'shop'"],
  ])('with %s fails at once, and says so', async (_, broker, code, words) => {
    expect(await failure(broker())).toMatchObject({ code, message: expect.stringContaining(words) });
  });

  test('reads a renewed certificate when it next connects', async () => {
    const renew = (name) => ['pem', 'key'].map((type) => copyFileSync(file(`${name}.${type}`), file(`own.${type}`)));
    renew('stranger');
    const broker = secure({ auth_mechanism: 'external', certfile: file('own.pem'), keyfile: file('own.key') });
    const transport = unopened(place(broker));
    await expect(transport.open({ patient: false })).rejects.toMatchObject({ code: 'unauthenticated' });
    renew('shop');
    await transport.open({ patient: false });
    expect(transport.health()).toEqual({ ok: true });
  });

  const limitVhost = (limit) => ['set_vhost_limits', '-p', 'full', `{"max-connections": ${limit}}`];
  const limitUser = (limit) => ['set_user_limits', 'capped', `{"max-connections": ${limit}}`];
  const stopVhost = ['eval', 'rabbit_vhost_sup_sup:stop_and_delete_vhost(<<"down">>).'];
  const startVhost = ['restart_vhost', '-p', 'down'];

  test.each([
    ['a virtual host is full', 'guest:guest', 'full', limitVhost(0), limitVhost(-1), 'connection limit'],
    ['a user has too many connections', 'capped:pw', '', limitUser(0), limitUser(-1), 'connection limit'],
    ['a virtual host is down', 'guest:guest', 'down', stopVhost, startVhost, 'is down'],
  ])('while %s tries the next node, or waits', async (_, login, vhost, strike, mend, words) => {
    const refusing = `amqp://${login}@127.0.0.1:${node.port}/${vhost}`;
    await node.ctl(...strike);
    const error = await opened(place(refusing)).catch((thrown) => thrown);
    expect(error).toMatchObject({ code: 'unavailable', message: expect.stringContaining(words) });
    expect((await opened(place(`${refusing},${node.url}`))).health()).toEqual({ ok: true });

    const patient = unopened(place(refusing));
    const opening = patient.open({ patient: true });
    await waitFor(() => patient.health().reason.includes(words));
    await node.ctl(...mend);
    await opening;
    await patient.publish(message('at last'));
  });
});
