import type { FastifyRequest } from 'fastify';
import { CallError } from '../../call/errors.js';
import type { Logger } from '../../util/logger.js';
import { wholeNumber } from '../../util/options.js';
import { plural } from '../../util/text.js';
import { TooManyRequests } from '../problem.js';
import type { Origins } from './origins.js';
import { Quota } from './quota.js';
import { ANYONE, type Caller, type Tokens } from './tokens.js';

/** Requests a second. No honest producer should meet it unless its operator has chosen a lower one. */
const RATE_LIMIT = 50_000;
const WRONG_TOKENS_A_MINUTE = 30;

export interface DoorOptions {
  readonly tokens: Tokens;
  readonly logger: Logger;
  /** Checked where no tokens are set. A token is proof enough, since no browser adds one by itself. */
  readonly origins?: Origins | undefined;
  /** Requests a second; 0 for no limit. Default: `CALLBUS_RATE_LIMIT`, else `RATE_LIMIT`. */
  readonly rateLimit?: number | undefined;
}

/** Decides who is asking, and whether they may ask now, for every route that is not public. */
export class Door {
  private readonly requests: Quota;
  private readonly wrongTokens = new Quota(WRONG_TOKENS_A_MINUTE, 60_000);

  constructor(private readonly options: DoorOptions) {
    const limit = wholeNumber('"rateLimit" (CALLBUS_RATE_LIMIT)', options.rateLimit ?? rateLimitVariable(), 0);
    this.requests = new Quota(limit || Infinity, 1000);
  }

  /** The caller behind a request. It throws the refusal. */
  admit(request: FastifyRequest): Caller {
    const { tokens, origins } = this.options;
    if (tokens.open) {
      // First, so that a foreign page cannot use up the quota of the machine that shows it.
      origins?.check(request);
      this.count(request.ip, 'address');
      return ANYONE;
    }
    const { authorization } = request.headers;
    if (authorization === undefined) {
      this.count(request.ip, 'address');
      throw new CallError(
        'unauthenticated',
        'This route needs a token. Add the header "Authorization: Bearer SECRET".',
      );
    }
    // A known token never meets its address's count, or a stranger behind the same proxy could lock it out.
    const caller = tokens.identify(authorization) ?? this.refuseToken(request.ip);
    this.count(caller, 'token');
    return caller;
  }

  private count(key: Caller | string, kind: 'token' | 'address'): void {
    const { requests } = this;
    if (requests.use(key) === 0) return;
    throw new TooManyRequests(
      `This ${kind} may make ${plural(requests.limit, 'request')} a second, so nothing was done. ` +
        'Repeat it after Retry-After, send calls in batches, or raise the limit (CALLBUS_RATE_LIMIT).',
      requests.secondsLeft,
    );
  }

  private refuseToken(address: string): never {
    const over = this.wrongTokens.use(address);
    const advice = 'Send a known secret alone, as "Authorization: Bearer SECRET".';
    if (over === 0) throw new CallError('unauthenticated', `The token is not known here. ${advice}`);
    if (over === 1) this.options.logger.warn({ address }, 'An address keeps sending tokens that are not known.');
    throw new TooManyRequests(
      `The token is not known here, and this address has sent too many such. ${advice}`,
      this.wrongTokens.secondsLeft,
    );
  }
}

function rateLimitVariable(): number | string {
  const text = process.env.CALLBUS_RATE_LIMIT?.trim() ?? '';
  if (text === '') return RATE_LIMIT;
  return /^\d+$/.test(text) ? Number(text) : text;
}
