import { inspect } from 'node:util';
import type { Logger } from '../util/logger.js';
import { isPattern, matcherOf, type NameMatcher } from './pattern.js';

/** A call as an interceptor sees it, on its way out of a producer or into a target. */
export interface InterceptedCall {
  readonly side: 'producer' | 'worker';
  readonly mode: 'send' | 'request';
  readonly id: string;
  readonly interface: string;
  readonly method: string;
  /** The validated arguments, by position. A descriptor whose contract is unknown here has its JSON. */
  readonly args: readonly unknown[];
  /** In a producer, what is set here before `next()` travels with the call. */
  readonly headers: Record<string, string>;
  readonly correlationId: string;
  readonly principal: string | undefined;
  readonly deadline: Date | undefined;
  /** 1 for the first, and in a producer. */
  readonly attempt: number;
  readonly log: Logger;
  /** @internal The arguments and a result as text, where the contract is known. */
  readonly text: CallText | undefined;
}

export interface CallText {
  /** Equal for calls that are equal. */
  key(): string;
  write(result: unknown): string;
  read(text: string): unknown;
}

/** Runs around a call. `next()` resolves to the result; for a send, to nothing, once the call is stored. */
export type Around = (call: InterceptedCall, next: () => Promise<unknown>) => unknown;

/** What `intercept()` returns, for `connect` or `defineApp`. */
export interface Interceptor {
  readonly patterns: readonly string[];
  readonly around: Around;
}

/**
 * Runs a function around the calls whose full names match: `'shop.*'`, or `['*.Billing.*', '!*.find']`.
 * The first interceptor of a list is the outermost.
 */
export function intercept(patterns: string | readonly string[], around: Around): Interceptor {
  const list = [patterns].flat();
  const wrong = list.findIndex((pattern) => !isPattern(pattern));
  if (list.length === 0 || wrong !== -1) {
    const got = inspect(list[wrong] ?? patterns);
    throw new TypeError(`intercept: a pattern looks like "shop.*" or "!shop.Billing.find", but got ${got}.`);
  }
  if (typeof around !== 'function') throw new TypeError('intercept: pass a function such as (call, next) => next().');
  return { patterns: list, around };
}

/** A list of interceptors, ready to be matched. */
export class Interceptors {
  readonly #all: readonly { matches: NameMatcher; around: Around }[];

  constructor(where: string, interceptors: readonly Interceptor[] = []) {
    this.#all = interceptors.map((one, index) => {
      const { patterns, around } = Object(one) as Partial<Interceptor>;
      if (!patterns || !around) throw new TypeError(`${where}: interceptors[${index}] must be made by intercept().`);
      return { matches: matcherOf(patterns), around };
    });
  }

  /** The interceptors of one method as one function, or nothing if it has none. */
  chainFor(interfaceName: string, method: string): Around | undefined {
    if (this.#all.length === 0) return undefined;
    const chain = this.#all.filter(({ matches }) => matches(`${interfaceName}.${method}`));
    if (chain.length === 0) return undefined;
    return (call, last) => {
      const from = async (index: number): Promise<unknown> => {
        const link = chain[index];
        return await (link ? link.around(call, () => from(index + 1)) : last());
      };
      return from(0);
    };
  }
}
