import { callStorage } from '../../call/current-call.js';
import { formatDuration, settlesWithin } from '../../call/duration.js';
import type { CallError } from '../../call/errors.js';
import { replyOf } from '../../ledger/status.js';
import { instantOf } from '../../wire/codec/instant.js';
import { decodeReply, type Reply } from '../../wire/descriptor/reply.js';
import type { Sealed } from './envelope.js';
import { failure } from './failure.js';
import { intercepted } from './interception.js';
import type { Prepared, Producer, Stored } from '../producer.js';
import { Replies, type ReplyWait } from './replies.js';

const NO_REPLY = { lost: 'the connection was lost', aborted: 'its signal was aborted', closed: 'the bus was closed' };

/** Sends calls whose caller waits to hear how they end. */
export class Requester {
  readonly replies = new Replies();
  private readonly unserved = new Map<string, Promise<boolean>>();

  constructor(private readonly producer: Producer) {}

  /** Sends the call, and resolves with its reply if that comes within `ms`. Either way the call is stored. */
  async sendAndWait(prepared: Prepared, ms: number, signal?: AbortSignal): Promise<{ id: string; reply?: Reply }> {
    const signals = signal ? [signal] : [];
    const wait = this.replies.expect(ms, signals);
    if (signal?.aborted) wait.end('aborted');
    try {
      const stored = await intercepted(this.producer, prepared, (call) => this.producer.store(awaited(call, wait)));
      this.listen(wait, stored, ms, signals);
      const answer = await wait.answer;
      return typeof answer === 'string' ? { id: stored.id } : { id: stored.id, reply: decodeReply(answer) };
    } finally {
      wait.end('closed');
    }
  }

  /** Sends a request, and resolves with its reply, which may be a failure. */
  async request(prepared: Prepared, signal?: AbortSignal): Promise<Reply> {
    const { descriptor } = prepared;
    const parent = callStorage.getStore();
    const signals = [signal, parent?.signal].filter((one) => one !== undefined);
    if (signals.some((one) => one.aborted)) {
      throw failure('cancelled', descriptor, 'its signal was aborted before it was sent.');
    }
    const patience = (instantOf(descriptor.deadline) ?? 0) - this.producer.settings.now();
    if (patience <= 0) throw failure('deadline_exceeded', descriptor, 'its deadline passed before it was sent.');

    const wait = this.replies.expect(patience, signals);
    let refusal: Error | undefined;
    const storing = this.producer.store(awaited(prepared, wait), signal);
    storing.then(
      (stored) => this.listen(wait, stored, patience, signals),
      (error: unknown) => {
        refusal = error as Error;
        wait.end('closed');
      },
    );
    const reclaimSlot = parent?.lendSlot();
    const answer = await wait.answer;
    reclaimSlot?.();
    if (typeof answer !== 'string') return decodeReply(answer);
    if (answer === 'timeout') throw await this.timedOut(descriptor, patience);
    if (answer === 'aborted' && (await this.cancel(storing))) {
      throw failure('cancelled', descriptor, 'its signal was aborted, and the call is cancelled.');
    }
    throw (
      refusal ?? failure('outcome_unknown', descriptor, `${NO_REPLY[answer]} before the reply came. It may have run.`)
    );
  }

  /** A call that repeats another, or waits for its key, has no message of ours to answer. The ledger tells its end. */
  private listen(wait: ReplyWait, { id, published }: Stored, ms: number, signals: readonly AbortSignal[]): void {
    wait.stored = published;
    if (published) return;
    void this.producer.ledger?.watch.until(id, ms, signals).then((sighting) => {
      if (typeof sighting !== 'string') wait.end(replyOf(id, sighting.outcome));
    });
  }

  /** Only the ledger can promise that a stored call commits nothing. A call that others share is left to them. */
  private async cancel(storing: Promise<Stored>): Promise<boolean> {
    if (!this.producer.ledger) {
      // The transport withdraws what it has not written yet, and says so within a moment.
      await settlesWithin(storing, 250);
      return false;
    }
    try {
      const { id, repeated } = await storing;
      return !repeated && (await this.producer.tracker.cancel(id));
    } catch {
      return false;
    }
  }

  private async timedOut(descriptor: Sealed, patience: number): Promise<CallError> {
    const health = this.producer.health();
    let cause = 'The call may have run. Raise "timeout" if it needs longer.';
    if (!health.ok) cause = health.reason;
    else if (await this.isUnserved(descriptor.interface)) {
      const { namespace } = this.producer.settings;
      cause = `No worker consumes ${descriptor.interface} in the namespace "${namespace}". Start one.`;
    }
    return failure('deadline_exceeded', descriptor, `no reply came within ${formatDuration(patience)}. ${cause}`);
  }

  /** Requests that time out together share one question to the broker. */
  private isUnserved(interfaceName: string): Promise<boolean> {
    let asked = this.unserved.get(interfaceName);
    if (!asked) {
      const stats = this.producer.transport.stats(interfaceName);
      asked = settlesWithin(stats, 1000)
        .then(async (settled) => settled && (await stats).consumers === 0)
        .catch(() => false)
        .finally(() => this.unserved.delete(interfaceName));
      this.unserved.set(interfaceName, asked);
    }
    return asked;
  }
}

function awaited(prepared: Prepared, { token }: ReplyWait): Prepared {
  return { ...prepared, message: { ...prepared.message, replyToken: token } };
}
