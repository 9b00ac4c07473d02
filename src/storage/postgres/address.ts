import pg from 'pg';
import { messageOf } from '../../call/error-record.js';

/** Where a connection string leads, without its password. It throws if node-postgres cannot read the string. */
export function describeAddress(address: string): string {
  // A "#", "/" or "@" in a password ends the authority early. The rest would be taken for a name, and shown in errors.
  if (/#|^\w+:\/\/[^/?]*\/[^?]*@/.test(address)) throw notAnAddress();
  try {
    const { host, port, database = '' } = new pg.Client({ connectionString: address });
    return `${host}:${port}/${database}`;
  } catch (error) {
    if (!('syscall' in Object(error))) throw notAnAddress();
    throw new TypeError(`The store (CALLBUS_STORE) names a file that cannot be read: ${messageOf(error)}.`, {
      cause: error,
    });
  }
}

function notAnAddress(): TypeError {
  return new TypeError('The store (CALLBUS_STORE) is not a URL. Percent-encode any "#", "/" or "@" in its password.');
}
