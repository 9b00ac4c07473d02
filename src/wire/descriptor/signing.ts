import { createHmac, createSecretKey, timingSafeEqual, type KeyObject } from 'node:crypto';

const FIELD = ',"signature":"';
const NAME = /^[\w-]{1,32}$/;
const SHORTEST_SECRET = 32;
/** An HMAC-SHA-256 in base64url. */
const MAC_LENGTH = 43;
/** How a signed body ends. Inside a JSON string its quotes would be escaped, so this can only be the last field. */
const ENDING = /,"signature":"([\w-]{1,32})\.([\w-]{43})"\}$/;
const LONGEST_ENDING = FIELD.length + 32 + 1 + MAC_LENGTH + 2;
/** In a list of keys, it lets unsigned calls run too, while signing is being turned on. */
const UNSIGNED = 'unsigned';

/**
 * Signs and checks descriptors. A signature covers the namespace and every byte in front of it, so there is no
 * canonical form to agree on, and nothing that is read can be changed.
 */
export class Signer {
  /** The bytes that signing adds. */
  readonly overhead: number;
  readonly #keys = new Map<string, KeyObject>();
  readonly #current: string;
  readonly #lenient: boolean;
  readonly #scope: string;

  /** No message quotes `list`, since any part of a mistyped one may be a secret. */
  constructor(list: string, namespace: string) {
    if (typeof list !== 'string') throw badKeys('must be text');
    const entries = list.split(',').map((entry) => entry.trim());
    for (const [index, entry] of entries.entries()) {
      if (entry === UNSIGNED) continue;
      const [, name = '', secret = ''] = /^([^:]*):(.*)$/s.exec(entry) ?? [];
      if (!NAME.test(name)) throw badKeys(`has no name of up to 32 letters, digits, "_" and "-" in entry ${index + 1}`);
      if (secret.length < SHORTEST_SECRET) {
        throw badKeys(`has a secret of fewer than ${SHORTEST_SECRET} characters in entry ${index + 1}`);
      }
      if (this.#keys.has(name)) throw badKeys(`repeats a name in entry ${index + 1}`);
      this.#keys.set(name, createSecretKey(secret, 'utf8'));
    }
    const [current] = this.#keys.keys();
    if (current === undefined) throw badKeys('has no key');
    this.#current = current;
    this.#lenient = entries.includes(UNSIGNED);
    this.#scope = `${namespace}\n`;
    this.overhead = FIELD.length + current.length + 1 + MAC_LENGTH + 1;
  }

  /** `body` is a JSON object with no signature, and nothing after its last brace. */
  sign(body: Buffer): Buffer {
    const fields = body.subarray(0, -1);
    const mac = this.#mac(this.#keys.get(this.#current) as KeyObject, fields);
    return Buffer.concat([fields, Buffer.from(`${FIELD}${this.#current}.${mac}"}`)]);
  }

  hasSigned(body: Buffer): boolean {
    return bearsSignature(body) && this.objectionTo(body) === undefined;
  }

  /** Why a worker must not run this body, if it must not. */
  objectionTo(body: Buffer): string | undefined {
    const [ending, name = '', mac = ''] = endingOf(body) ?? [];
    if (ending === undefined) {
      return this.#lenient
        ? undefined
        : 'it is not signed. Give its producer CALLBUS_SIGNING_KEYS, and send it anew, with a new id and idempotency key.';
    }
    const key = this.#keys.get(name);
    if (!key) return `it is signed with the key "${name}", which this worker lacks. Add that key, then replay it.`;
    const expected = this.#mac(key, body.subarray(0, -ending.length));
    if (timingSafeEqual(Buffer.from(expected), Buffer.from(mac))) return undefined;
    return `its signature does not match: it was altered, or its producer has another secret for the key "${name}".`;
  }

  #mac(key: KeyObject, fields: Buffer): string {
    return createHmac('sha256', key).update(this.#scope).update(fields).digest('base64url');
  }
}

export function bearsSignature(body: Buffer): boolean {
  return endingOf(body) !== null;
}

function endingOf(body: Buffer): RegExpExecArray | null {
  return ENDING.exec(body.toString('latin1', Math.max(0, body.length - LONGEST_ENDING)));
}

function badKeys(flaw: string): TypeError {
  return new TypeError(
    `The list of signing keys (CALLBUS_SIGNING_KEYS) ${flaw}. Write name:SECRET, or several by commas. ` +
      'A secret can come from: openssl rand -base64 32',
  );
}
