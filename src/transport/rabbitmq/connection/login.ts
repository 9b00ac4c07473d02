import { readFileSync } from 'node:fs';
import type { ConnectionOptions } from 'node:tls';
import { credentials } from 'amqplib';
import type { TlsOptions } from '../../transport.js';
import { reasonOf, PermanentBrokerError } from './errors.js';
import type { BrokerNode } from './urls.js';

/** How this process proves who it is to a node, and checks who the node is. */
export interface Login {
  readonly tls: ConnectionOptions;
  readonly credentials: { readonly mechanism: string; response(): Buffer };
}

/** Reads the URL's files anew for each connection, so that a renewed certificate needs no restart. */
export function loginFor(node: BrokerNode, option: TlsOptions | undefined): Login {
  const { mechanism, username, password } = node;
  return {
    tls: tlsFor(node, option ?? {}),
    credentials: mechanism === 'external' ? credentials.external() : credentials[mechanism](username, password),
  };
}

/** A field of the `tls` option wins over the URL's parameter for the same thing. */
function tlsFor({ label, tls: url }: BrokerNode, option: TlsOptions): ConnectionOptions {
  const read = (name: 'cacertfile' | 'certfile' | 'keyfile'): Buffer | undefined => {
    const path = url[name];
    try {
      return path === undefined ? undefined : readFileSync(path);
    } catch (error) {
      const what = `Could not read the "${name}" of the broker at ${label}: ${reasonOf(error)}.`;
      throw new PermanentBrokerError('unavailable', `${what} Correct its path in CALLBUS_BROKER.`);
    }
  };
  const tls: ConnectionOptions = {
    ...(url.unverified && { rejectUnauthorized: false }),
    ...option,
    ca: option.ca ?? read('cacertfile'),
    passphrase: option.passphrase ?? url.passphrase,
    servername: option.servername ?? url.servername,
  };
  if (option.pfx !== undefined) return tls;
  tls.cert ??= read('certfile');
  // As in RabbitMQ's own client, the key may be in the certificate's file.
  tls.key ??= read('keyfile') ?? read('certfile');
  if (url.keyfile !== undefined && tls.cert === undefined) {
    const what = `The URL of the broker at ${label} has a "keyfile" but no "certfile".`;
    throw new PermanentBrokerError('unavailable', `${what} Add the certificate of that key to CALLBUS_BROKER.`);
  }
  return tls;
}
