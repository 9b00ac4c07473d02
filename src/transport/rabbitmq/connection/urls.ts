import { quote } from '../../../util/text.js';
import { readParameters, type UrlParameters } from './url-parameters.js';

/** One node of the broker, read from an AMQP URL. */
export interface BrokerNode extends Pick<UrlParameters, 'mechanism' | 'tls' | 'unused'> {
  /** `host:port`. It is all that messages and logs may show of the URL. */
  readonly label: string;
  readonly username: string;
  readonly password: string;
  readonly address: {
    readonly protocol: string;
    readonly hostname: string;
    readonly port: number;
    /** Still percent-encoded, as amqplib takes it. */
    readonly vhost: string;
    /** Seconds; 0 for none. */
    readonly heartbeat: number;
    readonly frameMax: number | undefined;
    readonly channelMax: number | undefined;
  };
}

/** Reads AMQP URLs separated by commas. Its errors never repeat them, since they may hold a password. */
export function parseNodes(broker: string): BrokerNode[] {
  return broker.split(/,\s*(?=amqps?:\/\/)/i).map((url) => parseNode(url.trim()));
}

/** Warnings about parameters of a node's URL that are ignored or unsafe. */
export function warningsAbout({ label, tls, unused }: BrokerNode): string[] {
  const url = `The URL of the broker at ${label}`;
  const warnings = unused.map((name) => `${url} has the parameter ${quote(name)}, which has no effect. Remove it.`);
  if (tls.unverified)
    warnings.push(`${url} has "verify_none", so anyone could pose as it. Give a "cacertfile" instead.`);
  return warnings;
}

function parseNode(text: string): BrokerNode {
  const url = URL.canParse(text) ? new URL(text) : undefined;
  // An unencoded "/", "?" or "#" in a password ends the authority early, and leaves the real "@" behind it.
  if (!url?.hostname || url.hash || `${url.pathname}${url.search}`.includes('@')) throw unreadable();
  if (url.hostname.includes(',')) {
    throw new TypeError('The broker (CALLBUS_BROKER) needs a whole URL for each node: "amqp://one,amqp://two".');
  }
  const protocol = url.protocol.slice(0, -1);
  const port = Number(url.port) || (protocol === 'amqps' ? 5671 : 5672);
  const anonymous = url.username === '' && url.password === '';
  const { heartbeat, frameMax, channelMax, ...parameters } = readParameters(url);
  return {
    ...parameters,
    label: `${url.hostname}:${port}`,
    username: anonymous ? 'guest' : decode(url.username),
    password: anonymous ? 'guest' : decode(url.password),
    address: {
      protocol,
      hostname: url.hostname.replace(/^\[|\]$/g, ''),
      port,
      vhost: url.pathname.slice(1),
      heartbeat,
      frameMax,
      channelMax,
    },
  };
}

function decode(text: string): string {
  try {
    return decodeURIComponent(text);
  } catch {
    throw unreadable();
  }
}

function unreadable(): TypeError {
  return new TypeError(
    'The broker (CALLBUS_BROKER) is not a URL of the form amqp://user:password@host:port/vhost. Percent-encode ' +
      'special characters in the user, password and vhost: # is %23, / is %2F, ? is %3F, @ is %40 and % is %25.',
  );
}
