import { AsyncLocalStorage } from 'node:async_hooks';
import { LRUCache } from 'lru-cache';
import { contract } from '../../contract/contract.js';
import { method } from '../../contract/method.js';
import type { Schema } from '../../contract/schema.js';
import { overloadsOf } from '../../wire/catalog.js';
import type { SignatureCodec } from '../../wire/codec/signature-codec.js';
import type { Scope } from '../define/resource.js';

/** The `once` whose code is running, with the scope of its call and its own. */
interface Running {
  readonly outer: Scope;
  readonly inner: Scope;
}

const storage = new AsyncLocalStorage<Running>();
let running = 0;

const byIdentity = new WeakMap<object, SignatureCodec>();
/** A schema is usually written inline, and so is a new object in every run. */
const byText = new LRUCache<string, SignatureCodec>({ max: 500 });

/** The scope of the `once` from whose code this scope is being used, if it is. */
export function innerScopeOf(outer: Scope): Scope | undefined {
  const current = running > 0 ? storage.getStore() : undefined;
  return current?.outer === outer ? current.inner : undefined;
}

/** Runs the code of a `once`. The storage is on only meanwhile, since it slows every promise of the process. */
export async function runInside(scopes: Running, work: (scope: Scope) => unknown): Promise<unknown> {
  running++;
  try {
    return await storage.run(scopes, work, scopes.inner);
  } finally {
    if (--running === 0) storage.disable();
  }
}

/** The codec of a method that returns this schema. Another library's schema may have checks that its JSON does not show. */
export function codecOf(schema: Schema): SignatureCodec {
  const known = byIdentity.get(schema);
  if (known) return known;
  const isPlain = typeof schema === 'object' && !('~standard' in schema);
  const text = isPlain
    ? JSON.stringify(schema, (_name, value: unknown) => (typeof value === 'bigint' ? `${value}n` : value))
    : '';
  const codec = byText.get(text) ?? compile(schema);
  if (isPlain) byText.set(text, codec);
  byIdentity.set(schema, codec);
  return codec;
}

function compile(schema: Schema): SignatureCodec {
  if (Object(schema) !== schema)
    throw new TypeError('scope.once: the second argument must be a schema, such as t.String().');
  return overloadsOf(contract('scope', { once: method({ params: [], returns: schema }) }), 'once')[0] as SignatureCodec;
}
