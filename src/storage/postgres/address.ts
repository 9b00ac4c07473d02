import pg from 'pg';
import { messageOf } from '../../call/error-record.js';

/**
 * Where a connection string leads, without its password. It throws if node-postgres cannot read the string, and
 * `setting` then says which one is wrong.
 */
export function describeAddress(address: string, setting: string): string {
  const notAnAddress = `${setting} is not a URL. Percent-encode any "#", "/" or "@" in its password.`;
  // A "#", "/" or "@" in a password ends the authority early. The rest would be taken for a name, and shown in errors.
  if (/#|^\w+:\/\/[^/?]*\/[^?]*@/.test(address)) throw new TypeError(notAnAddress);
  try {
    const { host, port, database = '' } = new pg.Client({ connectionString: address });
    return `${host}:${port}/${database}`;
  } catch (error) {
    // eslint-disable-next-line preserve-caught-error -- The parser's error holds the address, and so the password.
    if (!('syscall' in Object(error))) throw new TypeError(notAnAddress);
    throw new TypeError(`${setting} names a file that cannot be read: ${messageOf(error)}.`, { cause: error });
  }
}
