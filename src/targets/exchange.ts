import { addAbortListener } from 'node:events';
import type { Dispatcher } from 'undici';
import type { CurrentCall } from '../call/current-call.js';
import { describeThrown, messageOf } from '../call/error-record.js';
import { truncate } from '../util/text.js';
import { isRecord } from '../wire/codec/json.js';
import type { SignatureCodec } from '../wire/codec/signature-codec.js';
import { hiddenParams } from '../wire/redaction/marks.js';
import { permanent, retryAfter } from '../worker/define/retry.js';
import { authorization, secretsOf, type Credentials } from './credentials.js';
import { showUrl, type RemoteOptions } from './options.js';
import type { Pools } from './pools.js';
import { isSuccess, readResponse, retryDelay, type Response } from './response.js';

export interface Request {
  readonly url: URL;
  readonly credentials: Credentials;
  readonly headers?: Readonly<Record<string, string>>;
  /** The body carries the user name and password, so no header does. */
  readonly userInBody?: boolean;
  /** Without one, the request is a GET. */
  readonly body?: string;
}

/** One attempt's HTTP requests to a remote service. Every error that quotes the service is made and redacted here. */
export class Exchange {
  readonly #options: RemoteOptions;
  readonly #pools: Pools;
  readonly #call: CurrentCall;
  readonly #secrets: string[];

  constructor(
    options: RemoteOptions,
    pools: Pools,
    call: CurrentCall,
    readonly codec: SignatureCodec,
    /** The arguments in their wire form, by position. */
    readonly args: readonly unknown[],
    readonly credentials: Credentials,
  ) {
    this.#options = options;
    this.#pools = pools;
    this.#call = call;
    this.#secrets = secretsOf(credentials);
  }

  /** Resolves whatever the status is. A redirect is not followed, since it would take the credentials elsewhere. */
  async send({ url, credentials, userInBody, headers, body }: Request): Promise<Response> {
    const { signal, correlationId } = this.#call;
    const { correlationHeader = 'x-correlation-id', maxResponseBytes = 4 * 1024 * 1024 } = this.#options;
    signal.throwIfAborted();
    this.#secrets.push(...[...url.searchParams.values()].filter((value) => value.length >= 8));
    const pool = this.orFailPermanently(() => this.#pools.for(url, credentials));
    const authHeader = this.orFailPermanently(() =>
      authorization(userInBody ? { token: credentials.token } : credentials),
    );
    const request: Dispatcher.RequestOptions = {
      method: body === undefined ? 'GET' : 'POST',
      path: url.pathname + url.search,
      headers: {
        ...this.#options.headers,
        ...headers,
        [correlationHeader]: headerSafe(correlationId),
        authorization: authHeader,
      },
      body,
      signal,
    };

    let listener: Disposable | undefined;
    try {
      // undici notices an abort only once it has a connection.
      return await new Promise<Response>((resolve, reject) => {
        listener = addAbortListener(signal, () => reject(new Error('The call was aborted.')));
        pool
          .request(request)
          .then((answer) => readResponse(url, answer, maxResponseBytes))
          .then(resolve, reject);
      });
    } catch (error) {
      signal.throwIfAborted();
      // The error is not kept as the cause: an HTTP parser's error holds the bytes that it read, which may be secret.
      const failure = this.error(`The request to ${showUrl(url)} failed: ${messageOf(error).trim()}`);
      throw Object.assign(failure, { code: describeThrown(error).code });
    } finally {
      listener?.[Symbol.dispose]();
    }
  }

  /** Runs a step that would fail in the same way on every attempt, and marks its error as permanent. */
  orFailPermanently<T>(step: () => T): T {
    try {
      return step();
    } catch (error) {
      throw permanent(this.error(messageOf(error)));
    }
  }

  /** Parses a response's body. An unreadable success fails permanently; otherwise the status decides about a retry. */
  parse<T>(response: Response, parser: (text: string) => T): T {
    try {
      return parser(response.text());
    } catch (error) {
      throw isSuccess(response) ? this.failure(response, messageOf(error), true) : this.failure(response);
    }
  }

  /**
   * Decodes the result. An invalid one fails permanently, since a retry would repeat work that the service has done.
   */
  result(read: () => unknown): unknown {
    const json = this.orFailPermanently(read);
    try {
      return this.codec.decodeResult(json);
    } catch (error) {
      // The codec's error quotes only the start of a value, and a truncated secret could not be redacted afterwards. So
      // the error is made again from a redacted copy.
      this.orFailPermanently(() => this.codec.decodeResult(this.#withoutSecrets(json)));
      throw permanent(this.error(messageOf(error)));
    }
  }

  /** The declared fault of this name, if its data fits. */
  fault(name: string, data: unknown, message: string): Error {
    const fault = this.codec.decodeFault(name, this.#withoutSecrets(data), this.#redact(message || name));
    if (fault) return fault;
    return permanent(
      this.error(`The service raised ${name}, but with data that the contract does not allow: ${message}`),
    );
  }

  /** The error for an answer that is neither a result nor a declared fault. `isPermanent` is what its body implies. */
  failure(response: Response, detail = '', isPermanent = false): Error {
    const { status, url } = response;
    const isRedirect = status >= 300 && status < 400;
    const more = detail || (isRedirect ? 'Redirects are not followed. Give the final address.' : '');
    const error = this.error(`${showUrl(url)} answered HTTP ${status}${more ? `: ${more}` : '.'}`);
    Object.assign(error, { status });
    const isBusy = status === 429 || status === 503;
    if (!isBusy && (isPermanent || (status >= 300 && status < 500))) return permanent(error);
    const wait = retryDelay(response, Date.now());
    return wait === undefined ? error : retryAfter(wait, error);
  }

  error(message: string): Error {
    return Object.assign(new Error(this.#redact(message)), { name: 'RemoteError' });
  }

  /** Redacts data. A very short secret is skipped, since it would match ordinary data by chance. */
  #withoutSecrets(data: unknown): unknown {
    const longEnough = this.#secrets.filter(({ length }) => length >= 6);
    return conceal(data, longEnough);
  }

  #redact(message: string): string {
    const text = truncate(conceal(message, this.#secrets) as string, 1000);
    const sensitive = this.codec.secretsOf({ wire: this.args, values: [] }, hiddenParams(this.codec));
    return sensitive.scrub(text, '***');
  }
}

/** Percent-encodes whatever is not printable ASCII, and the percent sign. */
function headerSafe(text: string): string {
  return text.replace(/[^!-$&-~]+/g, (run) => Buffer.from(run).toString('hex').toUpperCase().replace(/../g, '%$&'));
}

/** Blanks the secrets in every string of a JSON value: as they are, and as JSON, XML or a URL would have them. */
function conceal(value: unknown, secrets: readonly string[]): unknown {
  if (Array.isArray(value)) return value.map((part) => conceal(part, secrets));
  if (isRecord(value)) return Object.fromEntries(Object.entries(value).map(([k, v]) => [k, conceal(v, secrets)]));
  if (typeof value !== 'string') return value;
  return secrets
    .filter(Boolean)
    .flatMap((secret) => [
      secret,
      JSON.stringify(secret).slice(1, -1),
      secret.replaceAll('&', '&amp;').replaceAll('<', '&lt;').replaceAll('>', '&gt;'),
      encodeURIComponent(Buffer.from(secret).toString()),
    ])
    .sort((a, b) => b.length - a.length)
    .reduce((text, secret) => text.replaceAll(secret, '***'), value);
}
