import { createHash } from 'node:crypto';
import { LRUCache } from 'lru-cache';
import { checkOptions, wholeNumber } from '../util/options.js';
import { milliseconds, type Duration } from './duration.js';
import { intercept, type Interceptor } from './interceptor.js';

/** The options of `cacheResults`. */
export interface CacheOptions {
  /** How long a result is good for. Default: 1 minute. */
  ttl?: Duration;
  /** Default: 1,000. */
  maxEntries?: number;
  /** The results' JSON text in all. Default: 16 MiB. */
  maxBytes?: number;
}

/**
 * An interceptor that answers a repeated call from memory, by its method, arguments and principal. Use it for methods
 * that only read. Failures are not kept, and each hit is a fresh copy.
 */
export function cacheResults(patterns: string | readonly string[], options: CacheOptions = {}): Interceptor {
  checkOptions('cacheResults', options, ['ttl', 'maxEntries', 'maxBytes']);
  const results = new LRUCache<string, string>({
    ttl: Math.max(1, milliseconds(options.ttl ?? '1m', 'cacheResults: "ttl"')),
    max: wholeNumber('cacheResults: "maxEntries"', options.maxEntries ?? 1000, 1, 10_000_000),
    maxSize: wholeNumber('cacheResults: "maxBytes"', options.maxBytes ?? 16 * 1024 * 1024, 1),
    sizeCalculation: (text) => Buffer.byteLength(text) + 1,
  });
  return intercept(patterns, async ({ side, mode, text, principal }, next) => {
    if (!text || (side === 'producer' && mode === 'send')) return next();
    const key = createHash('sha256')
      .update(JSON.stringify([principal]) + text.key())
      .digest('base64');
    const kept = results.get(key);
    if (kept !== undefined) return text.read(kept);
    const result = await next();
    try {
      results.set(key, text.write(result));
    } catch {
      // A result that does not fit the signature is not kept. Whether it is valid is not the cache's to say.
    }
    return result;
  });
}
