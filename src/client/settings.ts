import { milliseconds, type Duration } from '../call/duration.js';
import { Interceptors, type Interceptor } from '../call/interceptor.js';
import { LIMITS } from '../call/limits.js';
import type { TlsOptions, TransportOptions } from '../transport/transport.js';
import { defaultLogger, type Logger } from '../util/logger.js';
import { wholeNumber } from '../util/options.js';
import { quote } from '../util/text.js';
import { Signer } from '../wire/descriptor/signing.js';

/** Where the bus is, and how to reach it. */
export interface BusOptions {
  /** `amqp://…` (several, by commas), `file:…` or `:memory:`. Default: `CALLBUS_BROKER`, else `file:.callbus/bus.db`. */
  broker?: string | undefined;
  /** The ledger: `postgres://…` or `file:…`. Default: `CALLBUS_STORE`, else the embedded store's own, else none. */
  store?: string | undefined;
  /** Keeps applications on one broker apart. Default: `CALLBUS_NAMESPACE`, else `callbus`. */
  namespace?: string | undefined;
  /** How long a send waits for a broker that is away or blocked. Default: 10 s. */
  sendTimeout?: Duration | undefined;
  /** The size of the largest descriptor or result, up to 16 MiB. Default: 1 MiB. */
  maxBytes?: number | undefined;
  /** False for a broker account that may not declare queues. */
  declare?: boolean | undefined;
  /** For an `amqps://` broker. */
  tls?: TlsOptions | undefined;
  /**
   * `name:SECRET`, or several by commas. The first signs what this bus sends, and a worker runs only what one of them
   * signed. Default: `CALLBUS_SIGNING_KEYS`, else no signing.
   */
  signingKeys?: string | undefined;
  /** Run around each call that this bus makes, the first outermost. */
  interceptors?: readonly Interceptor[] | undefined;
  /** A pino logger. */
  logger?: Logger | undefined;
  /** @internal The clock, which the test harness replaces. */
  now?: () => number;
}

export const BUS_OPTIONS = [
  'broker',
  'store',
  'namespace',
  'sendTimeout',
  'maxBytes',
  'declare',
  'tls',
  'signingKeys',
  'interceptors',
  'logger',
  'now',
];

export interface Settings extends TransportOptions {
  readonly store: string | undefined;
  readonly maxBytes: number;
  readonly interceptors: Interceptors;
  readonly signer: Signer | undefined;
}

/** Fills in the environment's variables and the defaults. A variable that is empty counts as unset. */
export function readSettings(options: BusOptions, logLevel: 'info' | 'warn'): Settings {
  const namespace = options.namespace ?? variable('CALLBUS_NAMESPACE') ?? 'callbus';
  if (!/^[a-z0-9_-]+$/.test(namespace) || namespace.length > LIMITS.namespaceBytes || namespace === 'amq') {
    throw new TypeError(
      `The namespace (CALLBUS_NAMESPACE) must be at most ${LIMITS.namespaceBytes} of a-z, 0-9, "_" and "-", ` +
        `and not "amq", but got ${quote(namespace)}.`,
    );
  }
  const broker = options.broker ?? variable('CALLBUS_BROKER') ?? 'file:.callbus/bus.db';
  // A bus in memory belongs to a test, which must not use the ledger or the keys that the environment names.
  const shared = broker !== ':memory:';
  const signingKeys = options.signingKeys ?? (shared ? variable('CALLBUS_SIGNING_KEYS') : undefined);
  return {
    broker,
    store: options.store ?? (shared ? variable('CALLBUS_STORE') : undefined),
    namespace,
    sendTimeout: milliseconds(options.sendTimeout ?? '10s', '"sendTimeout"'),
    maxBytes: wholeNumber('"maxBytes"', options.maxBytes ?? LIMITS.defaultBytes, 1, LIMITS.maxBytes),
    declare: options.declare ?? true,
    tls: options.tls,
    signer: signingKeys === undefined ? undefined : new Signer(signingKeys, namespace),
    interceptors: new Interceptors('connect', options.interceptors),
    logger: options.logger ?? defaultLogger(logLevel),
    now: options.now ?? ((): number => Date.now()),
  };
}

function variable(name: string): string | undefined {
  const value = process.env[name]?.trim();
  return value === '' ? undefined : value;
}
