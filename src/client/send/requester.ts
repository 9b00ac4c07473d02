import { callStorage } from '../../call/current-call.js';
import { formatDuration } from '../../call/duration.js';
import type { CallError } from '../../call/errors.js';
import type { Stored } from '../../ledger/calls/recorder.js';
import type { Ledger } from '../../ledger/ledger.js';
import { replyOf } from '../../ledger/status.js';
import type { Health, Transport } from '../../transport/transport.js';
import { settlesWithin } from '../../util/timers.js';
import { instantOf } from '../../wire/codec/instant.js';
import { decodeReply, type Reply } from '../../wire/descriptor/reply.js';
import type { Settings } from '../settings.js';
import type { PreparedCall } from './builder.js';
import type { Sealed } from './envelope.js';
import { callFailure } from './failure.js';
import { Replies, type ReplyWait } from './replies.js';
import type { Sender } from './sender.js';

const NO_REPLY = { lost: 'the connection was lost', aborted: 'its signal was aborted', closed: 'the bus was closed' };
const TOO_SLOW = 'The call may have run. Raise "timeout" if it needs longer.';
const WITHDRAWAL_MS = 250;
const DIAGNOSIS_MS = 1000;

export interface RequesterParts {
  readonly settings: Pick<Settings, 'namespace' | 'now'>;
  readonly transport: Pick<Transport, 'listen' | 'stats'>;
  readonly ledger: Pick<Ledger, 'results' | 'calls' | 'pauses'> | undefined;
  readonly sender: Sender;
  readonly health: () => Health;
}

/** Sends calls whose caller waits to hear how they end. */
export class Requester {
  readonly replies = new Replies();
  readonly #parts: RequesterParts;
  readonly #inquiries = new Map<string, Promise<string>>();

  constructor(parts: RequesterParts) {
    this.#parts = parts;
    parts.transport.listen(this.replies);
  }

  /** Sends the call, and resolves with its reply if that comes within `ms`. Either way the call is stored. */
  async sendAndWait(call: PreparedCall, ms: number, signal?: AbortSignal): Promise<{ id: string; reply?: Reply }> {
    const { sender } = this.#parts;
    const signals = signal ? [signal] : [];
    const wait = this.replies.expect(ms, signals);
    if (signal?.aborted) wait.end('aborted');
    try {
      const stored = await sender.intercept(call, (ready) => sender.store({ ...ready, replyToken: wait.token }));
      this.#listen(wait, stored, ms, signals);
      const answer = await wait.answer;
      return typeof answer === 'string' ? { id: stored.id } : { id: stored.id, reply: decodeReply(answer) };
    } finally {
      wait.end('closed');
    }
  }

  /** Sends a request, and resolves with its reply, which may be a failure. */
  async request(call: PreparedCall, signal?: AbortSignal): Promise<Reply> {
    const { descriptor } = call;
    const parent = callStorage.getStore();
    const signals = [signal, parent?.signal].filter((one) => one !== undefined);
    if (signals.some((one) => one.aborted))
      throw callFailure('cancelled', descriptor, 'its signal was aborted before it was sent.');
    const timeout = (instantOf(descriptor.deadline) ?? 0) - this.#parts.settings.now();
    if (timeout <= 0) throw callFailure('deadline_exceeded', descriptor, 'its deadline passed before it was sent.');

    const wait = this.replies.expect(timeout, signals);
    let refusal: Error | undefined;
    const storing = this.#parts.sender.store({ ...call, replyToken: wait.token }, signal);
    storing.then(
      (stored) => this.#listen(wait, stored, timeout, signals),
      (error: unknown) => {
        refusal = error as Error;
        wait.end('closed');
      },
    );
    const reclaimSlot = parent?.lendSlot();
    const answer = await wait.answer;
    reclaimSlot?.();
    if (typeof answer !== 'string') return decodeReply(answer);
    if (answer === 'timeout') throw await this.#timedOut(descriptor, timeout);
    if (answer === 'aborted' && (await this.#cancel(storing))) {
      throw callFailure('cancelled', descriptor, 'its signal was aborted, and the call is cancelled.');
    }
    throw (
      refusal ??
      callFailure('outcome_unknown', descriptor, `${NO_REPLY[answer]} before the reply came. It may have run.`)
    );
  }

  /** A call that repeats another, or waits for its key, has no message with our reply address. The ledger tells its end. */
  #listen(wait: ReplyWait, { id, published }: Stored, ms: number, signals: readonly AbortSignal[]): void {
    wait.stored = published;
    if (published) return;
    void this.#parts.ledger?.results.until(id, ms, signals).then((end) => {
      if (typeof end !== 'string') wait.end(replyOf(id, end.outcome));
    });
  }

  /** Only the ledger can promise that a stored call commits nothing. A repeat is not cancelled, since others wait for it. */
  async #cancel(storing: Promise<Stored>): Promise<boolean> {
    const { ledger } = this.#parts;
    if (!ledger) {
      // The transport withdraws a message that it has not written yet, and then rejects the publish with `cancelled`.
      await settlesWithin(storing, WITHDRAWAL_MS);
      return false;
    }
    try {
      const { id, repeated } = await storing;
      return !repeated && (await ledger.calls.cancel(id)) === true;
    } catch {
      return false;
    }
  }

  async #timedOut(descriptor: Sealed, timeout: number): Promise<CallError> {
    const health = this.#parts.health();
    const cause = health.ok ? await this.#diagnose(descriptor.interface) : health.reason;
    return callFailure('deadline_exceeded', descriptor, `no reply came within ${formatDuration(timeout)}. ${cause}`);
  }

  /** Why no reply came, as far as can be told in a moment. Requests that time out together share one inquiry. */
  #diagnose(interfaceName: string): Promise<string> {
    let asked = this.#inquiries.get(interfaceName);
    if (!asked) {
      const inquiry = this.#inquire(interfaceName).catch(() => TOO_SLOW);
      asked = settlesWithin(inquiry, DIAGNOSIS_MS)
        .then((settled) => (settled ? inquiry : TOO_SLOW))
        .finally(() => this.#inquiries.delete(interfaceName));
      this.#inquiries.set(interfaceName, asked);
    }
    return asked;
  }

  async #inquire(name: string): Promise<string> {
    const { transport, ledger, settings } = this.#parts;
    if ((await ledger?.pauses.list())?.some((paused) => paused.name === name)) return `${name} is paused. Resume it.`;
    if ((await transport.stats(name)).consumers !== 0) return TOO_SLOW;
    return `No worker consumes ${name} in the namespace "${settings.namespace}". Start one.`;
  }
}
