import { errorCodes, type FastifyReply, type FastifyRequest } from 'fastify';
import { CallError } from '../call/errors.js';
import { quote } from '../call/text.js';
import type { Prepared, Producer } from '../producer/producer.js';
import { methodsOf, type Catalog } from '../wire/catalog.js';
import { checkSize, readDescriptor, type Descriptor } from '../wire/descriptor.js';
import { parseJson } from '../wire/json.js';
import type { Reply } from '../wire/reply.js';
import { decodeText } from '../wire/text.js';
import { brokenBatch, prepareBatch, type Outcome } from './batch.js';
import { problemOf, sendProblem } from './problem.js';
import { sendJson } from './route.js';
import type { Caller } from './tokens.js';
import { preferredWait, type Waits } from './waits.js';

const NotJson = errorCodes.FST_ERR_CTP_INVALID_MEDIA_TYPE;

/** A stored call, with its reply if that was waited for and came. */
interface Sent {
  readonly id: string;
  readonly reply?: Reply;
}

/** The two routes that turn a request into calls. */
export class Enqueuer {
  constructor(
    private readonly producer: Producer,
    private readonly catalog: Catalog,
    private readonly waits: Waits,
  ) {}

  /** The body is a descriptor, or an array of them. */
  postDescriptors(request: FastifyRequest, reply: FastifyReply, caller: Caller): Promise<FastifyReply> {
    const body = request.body as Buffer | undefined;
    if (!body) throw new NotJson();
    const text = decodeText(body, 'The body');
    if (!/^\s*\[/.test(text)) checkSize('The descriptor', body.length, this.producer.settings.maxBytes);
    const json = parseJson(text, 'The body');
    const key = idempotencyKey(request);
    if (!Array.isArray(json)) return this.sendOne(this.prepare(json, caller, key), request, reply);
    const calls = prepareBatch(json, (item, index) => this.prepare(item, caller, key && `${key}#${index}`));
    return this.sendMany(calls, request, reply);
  }

  /** The path names the method, and the body is its arguments. No body means no arguments. */
  postArguments(request: FastifyRequest, reply: FastifyReply, caller: Caller): Promise<FastifyReply> {
    const body = request.body as Buffer | undefined;
    // Any web page can post with no content type, unasked. With the JSON one, a browser asks the server first.
    if (!body && request.headers.origin !== undefined) throw new NotJson();
    const { interface: name, method } = request.params as Pick<Descriptor, 'interface' | 'method'>;
    const args = body?.length ? parseJson(decodeText(body, 'The body'), 'The body') : [];
    const call = this.prepare({ interface: name, method, args }, caller, idempotencyKey(request));
    return this.sendOne(call, request, reply);
  }

  private prepare(json: unknown, caller: Caller, key: string | undefined): Prepared {
    const given = readDescriptor(json);
    if (caller.name !== undefined) this.authorize(given, caller);
    if (key !== undefined && (given.idempotencyKey ?? key) !== key) {
      throw new CallError('invalid_descriptor', 'The header Idempotency-Key and "idempotencyKey" differ. Give one.');
    }
    const descriptor = this.catalog.normalize(given);
    descriptor.principal = caller.name;
    return this.producer.prepare(descriptor, 'send', key === undefined ? undefined : { idempotencyKey: key });
  }

  /** By current names, so that an alias is no way round; and before validation, whose errors describe the method. */
  private authorize(descriptor: Descriptor, caller: Caller): void {
    const contract = this.catalog.find(descriptor.interface);
    const known = contract && methodsOf(contract).get(descriptor.method)?.[0];
    const name = known?.name ?? `${contract?.name ?? descriptor.interface}.${descriptor.method}`;
    if (caller.mayCall(name)) return;
    throw new CallError('forbidden', `The token may not call ${quote(name, 300)}. Use one whose scopes include it.`);
  }

  private async sendOne(call: Prepared, request: FastifyRequest, reply: FastifyReply): Promise<FastifyReply> {
    const ms = applyWait(request, reply);
    const sent: Sent = await (ms === 0
      ? this.producer.send(call)
      : this.waits.during(reply, (signal) => this.producer.requester.sendAndWait(call, ms, signal)));

    const outcome = this.outcomeOf(call, sent);
    this.hangUpIfDraining(reply);
    if (outcome.status === 'failed') sendProblem(reply, outcome.error);
    else sendJson(reply, sent.reply ? 200 : 202, outcome);
    return reply;
  }

  private async sendMany(calls: Prepared[], request: FastifyRequest, reply: FastifyReply): Promise<FastifyReply> {
    const ms = applyWait(request, reply);
    const sendAll = (send: (call: Prepared) => Promise<Sent>): Promise<PromiseSettledResult<Outcome>[]> =>
      Promise.allSettled(calls.map(async (call) => this.outcomeOf(call, await send(call))));
    const results = await (ms === 0
      ? sendAll((call) => this.producer.send(call))
      : this.waits.during(reply, (signal) => sendAll((call) => this.producer.requester.sendAndWait(call, ms, signal))));

    const outcomes = results.filter((result) => result.status === 'fulfilled').map(({ value }) => value);
    const ended = ms > 0 && outcomes.every(({ status }) => status === 'succeeded' || status === 'failed');
    this.hangUpIfDraining(reply);
    if (outcomes.length < calls.length) sendProblem(reply, brokenBatch(calls, results));
    else sendJson(reply, ended ? 200 : 202, outcomes);
    return reply;
  }

  private outcomeOf({ message }: Prepared, { id, reply: answer }: Sent): Outcome {
    if (answer?.ok) return { id, status: 'succeeded', result: answer.result, argTypes: answer.argTypes };
    if (answer) return { id, status: 'failed', error: problemOf({ ...answer.error, id }) };
    const delayed = message.notBefore !== undefined && message.notBefore > this.producer.settings.now();
    return { id, status: delayed ? 'scheduled' : 'queued' };
  }

  /** A connection that is kept alive would hold up the server's close. */
  private hangUpIfDraining(reply: FastifyReply): void {
    if (this.waits.draining) reply.header('connection', 'close');
  }
}

/** The milliseconds that this request waits, which its answer acknowledges. */
function applyWait(request: FastifyRequest, reply: FastifyReply): number {
  const seconds = preferredWait(request.headers.prefer);
  if (seconds > 0) reply.header('preference-applied', `wait=${seconds}`);
  return seconds * 1000;
}

/** The header's specification puts the key in quotes, and most clients do not. */
function idempotencyKey({ headers }: FastifyRequest): string | undefined {
  return (headers['idempotency-key'] as string | undefined)?.replace(/^"(.*)"$/, '$1');
}
