import { recordError } from '../../call/error-record.js';
import { CallError } from '../../call/errors.js';
import { Roster } from '../../util/in-flight-map.js';
import type { Outgoing, Transport } from '../../transport/transport.js';
import { Batcher } from '../../storage/batcher.js';
import { readable } from '../entry.js';
import { anyErrandDue, forgetErrands, messagesFor, takeErrands, type Errand } from './entries.js';
import type { Ledger } from '../ledger.js';

/** Errands that are done are struck off together, out of the way of the calls that they have published. */
const FORGET_AFTER = 100;

/** Carries calls from the ledger to the broker. An errand is deleted only once the broker has all that it asked for. */
export class Courier {
  private readonly underWay = new Roster<Promise<boolean>>();
  private readonly preparing: Batcher<Errand, Outgoing[]>;
  private readonly forgetting: Batcher<string, undefined>;
  private readonly done: string[] = [];
  private forgetTimer: NodeJS.Timeout | undefined;

  constructor(
    private readonly ledger: Pick<Ledger, 'run' | 'change' | 'closing'>,
    private readonly transport: Transport,
    now: () => number,
  ) {
    this.preparing = new Batcher(
      (errands, limits) => ledger.run((site) => messagesFor(site, errands, now()), 'write', limits),
      ledger.closing,
    );
    this.forgetting = new Batcher(
      (ids, limits) => ledger.run((site) => forgetErrands(site, ids), 'write', limits).then(() => []),
      ledger.closing,
    );
  }

  get busy(): boolean {
    return this.underWay.size > 0;
  }

  /** Resolves to whether it is done. If not, the errand stays, and a worker takes it up when it is due. */
  dispatch(errand: Errand): Promise<boolean> {
    const dispatching = this.publish(errand).then(
      () => {
        this.forget(errand);
        return true;
      },
      () => false,
    );
    this.underWay.add(dispatching);
    return dispatching.finally(() => this.underWay.delete(dispatching));
  }

  /** If this fails, the errand is done again, and the ledger tells the copies apart. */
  forget({ id }: Errand): void {
    this.done.push(id);
    this.forgetTimer ??= setTimeout(() => this.forgetDone(), FORGET_AFTER).unref();
  }

  /** Does the errands that are past their time. */
  async relay(stopping: AbortSignal): Promise<void> {
    // Taking an errand over keeps its producer from withdrawing, so it is not done in vain.
    while (!stopping.aborted && this.transport.health().ok && (await this.ledger.run(anyErrandDue, 'read'))) {
      const errands = await this.ledger.run(takeErrands, 'write');
      await Promise.all(errands.map((errand) => this.dispatch(errand)));
    }
  }

  async idle(): Promise<void> {
    await Promise.all(this.underWay);
    this.forgetDone();
    await this.forgetting.idle();
  }

  private forgetDone(): void {
    clearTimeout(this.forgetTimer);
    this.forgetTimer = undefined;
    for (const id of this.done.splice(0)) this.forgetting.add(id, 5000).catch(() => undefined);
  }

  private async publish(errand: Errand): Promise<void> {
    // No patience: a try that may have been committed has granted keys, and only a relay publishes their holders again.
    const messages = await this.preparing.add(errand, 0);
    await Promise.all(messages.map((message) => this.publishOrPark(message)));
  }

  /** Publishes a recorded call. One that the broker will never take is parked, or it would stay queued for ever. */
  async publishOrPark(message: Outgoing): Promise<void> {
    try {
      await this.transport.publish(message);
    } catch (error) {
      if (!(error instanceof CallError) || (error.code !== 'too_large' && error.code !== 'invalid_descriptor'))
        throw error;
      const { id, body } = message;
      const entry = { id, interface: message.interface, descriptor: readable(body), body };
      const ending = { kind: 'failed', error: recordError(error), attempts: 0, park: true } as const;
      await this.ledger.change(
        { type: 'end', id, entry, recorded: true, claim: undefined, ending, children: [] },
        'write',
      );
    }
  }
}
