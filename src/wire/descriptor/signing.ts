import { createHmac, createSecretKey, timingSafeEqual, type KeyObject } from 'node:crypto';

const FIELD = ',"signature":"';
const NAME = /^[\w-]{1,32}$/;
const MIN_SECRET_LENGTH = 32;
/** An HMAC-SHA-256 in base64url. */
const MAC_LENGTH = 43;
/** How a signed body ends. Inside a JSON string its quotes would be escaped, so this can only be the last field. */
const ENDING = /,"signature":"([\w-]{1,32})\.([\w-]{43})"\}$/;
const MAX_ENDING_LENGTH = FIELD.length + 32 + 1 + MAC_LENGTH + 2;
/** In a list of keys, it lets unsigned calls run too, while signing is being turned on. */
const UNSIGNED = 'unsigned';

/**
 * Signs and verifies descriptors. The HMAC covers the namespace and every byte in front of its own field, so producers
 * need no canonical form of JSON, and no field can be changed without detection.
 */
export class Signer {
  /** The bytes that signing adds. */
  readonly overhead: number;
  readonly #signingKeys = new Map<string, KeyObject>();
  readonly #current: string;
  readonly #allowsUnsigned: boolean;
  readonly #scope: string;

  /** No error quotes `list`, since any part of a mistyped one may be a secret. */
  constructor(list: string, namespace: string) {
    if (typeof list !== 'string') throw badKeys('must be text');
    const entries = list.split(',').map((entry) => entry.trim());
    for (const [index, entry] of entries.entries()) {
      if (entry === UNSIGNED) continue;
      const [, name = '', secret = ''] = /^([^:]*):(.*)$/s.exec(entry) ?? [];
      if (!NAME.test(name)) throw badKeys(`has no name of up to 32 letters, digits, "_" and "-" in entry ${index + 1}`);
      if (secret.length < MIN_SECRET_LENGTH) {
        throw badKeys(`has a secret of fewer than ${MIN_SECRET_LENGTH} characters in entry ${index + 1}`);
      }
      if (this.#signingKeys.has(name)) throw badKeys(`repeats a name in entry ${index + 1}`);
      this.#signingKeys.set(name, createSecretKey(secret, 'utf8'));
    }
    const [current] = this.#signingKeys.keys();
    if (current === undefined) throw badKeys('has no key');
    this.#current = current;
    this.#allowsUnsigned = entries.includes(UNSIGNED);
    this.#scope = `${namespace}\n`;
    this.overhead = FIELD.length + current.length + 1 + MAC_LENGTH + 1;
  }

  /** `body` is an unsigned JSON object, with nothing after its last brace. */
  sign(body: Buffer): Buffer {
    const fields = body.subarray(0, -1);
    const mac = this.#mac(this.#signingKeys.get(this.#current) as KeyObject, fields);
    return Buffer.concat([fields, Buffer.from(`${FIELD}${this.#current}.${mac}"}`)]);
  }

  hasSigned(body: Buffer): boolean {
    return isSigned(body) && this.whyRejected(body) === undefined;
  }

  /** Why a worker must not run this body, or undefined if it may. */
  whyRejected(body: Buffer): string | undefined {
    const [ending, name = '', mac = ''] = endingOf(body) ?? [];
    if (ending === undefined) {
      return this.#allowsUnsigned
        ? undefined
        : 'it is not signed. Give its producer CALLBUS_SIGNING_KEYS, and send it anew, with a new id and idempotency key.';
    }
    const signingKey = this.#signingKeys.get(name);
    if (!signingKey)
      return `it is signed with the key "${name}", which this worker lacks. Add that key, then replay it.`;
    const expected = this.#mac(signingKey, body.subarray(0, -ending.length));
    if (timingSafeEqual(Buffer.from(expected), Buffer.from(mac))) return undefined;
    return `its signature does not match: it was altered, or its producer has another secret for the key "${name}".`;
  }

  #mac(signingKey: KeyObject, fields: Buffer): string {
    return createHmac('sha256', signingKey).update(this.#scope).update(fields).digest('base64url');
  }
}

export function isSigned(body: Buffer): boolean {
  return endingOf(body) !== null;
}

function endingOf(body: Buffer): RegExpExecArray | null {
  return ENDING.exec(body.toString('latin1', Math.max(0, body.length - MAX_ENDING_LENGTH)));
}

function badKeys(flaw: string): TypeError {
  return new TypeError(
    `The list of signing keys (CALLBUS_SIGNING_KEYS) ${flaw}. Write name:SECRET, or several by commas. ` +
      'A secret can come from: openssl rand -base64 32',
  );
}
