import { checkOptions } from '../util/options.js';

/**
 * The worker's identity for a remote service, and the authorities that it trusts. PEM fields are contents, not paths.
 */
export interface Credentials {
  /** Sent by basic authentication, or as a WS-Security user name token. */
  username?: string | undefined;
  password?: string | undefined;
  /** A bearer token. */
  token?: string | undefined;
  /** A client certificate and its key, as PEM. */
  cert?: string | Buffer | undefined;
  key?: string | Buffer | undefined;
  /** A client certificate and its key, as PKCS #12. */
  pfx?: Buffer | undefined;
  /** Opens `key` or `pfx`. */
  passphrase?: string | undefined;
  /** The only authorities to trust, as PEM, in place of the system's. */
  ca?: string | Buffer | undefined;
}

const TEXTS = ['username', 'password', 'token', 'passphrase'];
export const TLS_FIELDS = ['cert', 'key', 'pfx', 'ca'] as const;
export const CREDENTIAL_FIELDS = [...TEXTS, ...TLS_FIELDS] as readonly (keyof Credentials)[];

/** Validates credentials. Its errors never quote a value, since that may be a secret. */
export function checkCredentials(where: string, given: unknown): asserts given is Credentials {
  const refuse = (reason: string): never => {
    throw new TypeError(`${where}: ${reason}.`);
  };
  if (typeof given !== 'object' || given === null) {
    return refuse('there are no credentials for this call. Give an object, or {} to call without any');
  }
  checkOptions(`${where}: credentials`, given, CREDENTIAL_FIELDS);
  const credentials: Credentials = given;
  for (const name of CREDENTIAL_FIELDS) {
    const value: unknown = credentials[name];
    const isText = TEXTS.includes(name);
    if (value !== undefined && typeof value !== 'string' && (isText || !Buffer.isBuffer(value))) {
      refuse(`the credential "${name}" must be a string${isText ? '' : ' or a Buffer'}`);
    }
  }
  for (const name of ['cert', 'key', 'ca'] as const) {
    if (credentials[name]?.includes('-----BEGIN') === false) refuse(`the credential "${name}" must be PEM, not a path`);
  }
  const { username, password, token, cert, key } = credentials;
  if ((username === undefined) !== (password === undefined)) refuse('give both "username" and "password"');
  if ((cert === undefined) !== (key === undefined)) refuse('give both "cert" and "key"');
  if (token !== undefined && !/^[!-~]+$/.test(token)) refuse('the "token" must be printable ASCII, with no spaces');
}

/** The `Authorization` header, if the credentials call for one. */
export function authorization({ username, password = '', token }: Credentials): string | undefined {
  if (username === undefined) return token && `Bearer ${token}`;
  if (token !== undefined) throw new TypeError('A request can carry a "token" or a "username", not both. Keep one.');
  if (username.includes(':')) throw new TypeError('Basic authentication cannot carry a "username" with a colon.');
  return `Basic ${basic(username, password)}`;
}

/** The secrets that a server might repeat in an answer, and that must be redacted from errors. */
export function secretsOf({ username, password, token }: Credentials): string[] {
  const secrets = [password, token, username === undefined ? undefined : basic(username, password ?? '')];
  return secrets.filter((secret) => secret !== undefined);
}

function basic(username: string, password: string): string {
  return Buffer.from(`${username}:${password}`).toString('base64');
}
