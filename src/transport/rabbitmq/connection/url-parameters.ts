import { quote } from '../../../util/text.js';

/** What a URL's parameters say about TLS. The files are paths, and have not been read. */
export interface UrlTls {
  readonly cacertfile: string | undefined;
  readonly certfile: string | undefined;
  readonly keyfile: string | undefined;
  readonly passphrase: string | undefined;
  readonly servername: string | undefined;
  /** The broker's certificate is accepted without a check. */
  readonly unverified: boolean;
}

/** The parameters of an AMQP URL. Those for TLS and the login have the names that RabbitMQ gives them. */
export interface UrlParameters {
  /** Seconds; 0 for none. */
  readonly heartbeat: number;
  readonly frameMax: number | undefined;
  readonly channelMax: number | undefined;
  readonly mechanism: 'plain' | 'amqplain' | 'external';
  readonly tls: UrlTls;
  /** The names of the parameters that have no effect. */
  readonly unused: readonly string[];
}

const DEFAULT_HEARTBEAT_SECONDS = 10;
const GENERAL = ['heartbeat', 'frameMax', 'channelMax', 'auth_mechanism'];
const TLS = ['cacertfile', 'certfile', 'keyfile', 'password', 'server_name_indication', 'verify'];
/** Only a TLS server reads this one, but URLs that were written for RabbitMQ's shovel often carry it. */
const FOR_SERVERS = 'fail_if_no_peer_cert';
/** An unknown parameter that looks like a TLS setting is an error: ignoring it would drop a protection in silence. */
const LOOKS_LIKE_TLS = /tls|ssl|cert|key|verif|cipher|crl|hostname|server_?name|^(ca|cafile|sni|depth|versions)$/i;

/** Throws a `TypeError` for a parameter that is wrong, or that asks for TLS settings which cannot be applied. */
export function readParameters({ protocol, searchParams: query }: URL): UrlParameters {
  const names = [...new Set(query.keys())];
  const unused = names.filter((name) => !GENERAL.includes(name) && !TLS.includes(name));
  const unsupported = unused.find((name) => name !== FOR_SERVERS && LOOKS_LIKE_TLS.test(name));
  if (unsupported !== undefined) {
    throw wrong(unsupported, `is not supported. Remove it. TLS is set by "amqps://" and by ${TLS.join(', ')}`);
  }
  const needsTls = protocol === 'amqps:' ? undefined : names.find((name) => TLS.includes(name));
  if (needsTls !== undefined) throw wrong(needsTls, 'needs TLS. Start the URL with "amqps://", or remove it');
  const servername = text(query, 'server_name_indication');
  if (servername === 'disable') throw wrong('server_name_indication', "cannot be disabled. Give the broker's name");
  return {
    heartbeat: wholeNumber(query, 'heartbeat', 0xffff) ?? DEFAULT_HEARTBEAT_SECONDS,
    frameMax: wholeNumber(query, 'frameMax', 0xffffffff),
    channelMax: wholeNumber(query, 'channelMax', 0xffff),
    mechanism: choice(query, 'auth_mechanism', ['plain', 'amqplain', 'external']) ?? 'plain',
    tls: {
      cacertfile: text(query, 'cacertfile'),
      certfile: text(query, 'certfile'),
      keyfile: text(query, 'keyfile'),
      passphrase: text(query, 'password'),
      servername,
      unverified: choice(query, 'verify', ['verify_peer', 'verify_none']) === 'verify_none',
    },
    unused,
  };
}

function text(query: URLSearchParams, name: string): string | undefined {
  const [value, ...more] = query.getAll(name);
  if (value === '' || more.length > 0) throw wrong(name, 'must have exactly one value');
  return value;
}

function choice<T extends string>(query: URLSearchParams, name: string, choices: readonly T[]): T | undefined {
  const value = text(query, name)?.toLowerCase();
  const chosen = choices.find((each) => each === value);
  if (value !== undefined && chosen === undefined) throw wrong(name, `must be one of ${choices.join(', ')}`);
  return chosen;
}

function wholeNumber(query: URLSearchParams, name: string, max: number): number | undefined {
  const value = query.get(name);
  if (value === null) return undefined;
  if (/^\d+$/.test(value) && Number(value) <= max) return Number(value);
  throw wrong(name, `must be a whole number from 0 to ${max}`);
}

function wrong(name: string, problem: string): TypeError {
  return new TypeError(`In the broker's URL (CALLBUS_BROKER), ${quote(name)} ${problem}.`);
}
