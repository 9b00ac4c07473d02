import { messageOf } from '../../../call/error-record.js';
import { CallError } from '../../../call/errors.js';
import { encodePack, fitsPack } from '../../../wire/descriptor/pack.js';
import type { Outgoing, Parked, ReplyListener, TransportOptions } from '../../transport.js';
import { backOff } from '../connection/backoff.js';
import { closedError, failedTo, Refusal, undeclared } from '../connection/errors.js';
import type { Line, Link } from '../connection/link.js';
import { packProperties, propertiesOf } from '../headers.js';
import { parkedProperties } from '../parked/message.js';
import { entryLevel, ladderKey, stepsFor } from '../topology/ladder.js';
import { Upkeep } from '../topology/recovery.js';
import type { Route, Topology } from '../topology/topology.js';
import { Writer, type Verdict, type Write } from './confirm-channel.js';
import { Packer } from './packer.js';
import { Outbox, type Letter, type Pending } from './pending-publishes.js';

/** A letter whose route fails this often is given up. */
const MAX_BOUNCES = 8;

/** Gets messages into queues: it declares their routes, writes them, and writes them again where that is right. */
export class Publisher {
  listener: ReplyListener | undefined;
  readonly #link: Link;
  readonly #topology: Topology;
  readonly #options: TransportOptions;
  readonly #outbox: Outbox;
  readonly #upkeep: Upkeep;
  readonly #packer = new Packer((messages) => this.#postPack(messages));
  /** The routes that are believed to exist. */
  readonly #declared = new Set<Route>();
  /** The routes that are being declared, each with the letters that wait for it. */
  readonly #held = new Map<Route, Pending[]>();
  readonly #again: Pending[] = [];
  #writer: Writer | undefined;
  #openingWriter = false;
  #pumpQueued = false;
  #closed = false;

  constructor(link: Link, topology: Topology, options: TransportOptions) {
    this.#link = link;
    this.#topology = topology;
    this.#options = options;
    this.#outbox = new Outbox(options.sendTimeout, () => link.trouble);
    this.#upkeep = new Upkeep(link, options.logger);
  }

  /** A `patient` message waits for the broker with no time limit, until its signal is aborted. */
  publish(message: Outgoing, signal: AbortSignal | undefined, patient: boolean): Promise<void> {
    const { id, body, notBefore, once = false } = message;
    const route = this.#topology.direct(message.interface, message.lane);
    // A pack has one time and one outcome, so a call that is delayed or may be withdrawn goes alone.
    const plain = notBefore === undefined && !signal && !message.metadata && !message.replyTo;
    if (message.pack && plain && !this.#closed && fitsPack(body)) return this.#packer.add(route, message);
    const properties = propertiesOf(message, this.#options.now());
    return this.#post({ id, route, body, properties, notBefore, once, signal, patient });
  }

  /** With a signal it is patient. */
  park(parked: Parked, signal?: AbortSignal): Promise<void> {
    const { id, body } = parked;
    const properties = parkedProperties(parked);
    const route = this.#topology.dead;
    return this.#post({ id, route, body, properties, notBefore: undefined, once: false, signal, patient: !!signal });
  }

  /** Writes as much as can be written now. */
  pump(): void {
    if (this.#again.length > 0) this.#outbox.putBack(this.#again.splice(0));
    for (let pending = this.#outbox.peek(); pending; pending = this.#outbox.peek()) {
      const { line } = this.#link;
      if (!line || line.session.blocked !== undefined) return;
      if (!this.#writer) return void this.#openWriter(line);
      if (!this.#writer.hasRoomFor(pending.letter.body.length)) return;
      this.#outbox.shift();
      this.#write(pending, this.#writer, line);
    }
  }

  /** Fails all that waits, because the broker will not be reached. */
  abandon(error: unknown): void {
    this.#packer.flush();
    this.#outbox.failAll(error instanceof CallError ? error.code : 'unavailable', messageOf(error));
  }

  /** Takes no more, and resolves once all that it took has an outcome. */
  async close(): Promise<void> {
    this.#packer.flush();
    this.#closed = true;
    await this.#outbox.drain();
  }

  #postPack(messages: readonly Outgoing[]): Promise<void> {
    const first = messages[0] as Outgoing;
    if (messages.length === 1) return this.publish({ ...first, pack: false }, undefined, false);
    return this.#post({
      id: first.id,
      route: this.#topology.direct(first.interface, first.lane),
      body: encodePack(messages),
      properties: packProperties(messages, this.#options.now()),
      notBefore: undefined,
      once: messages.some(({ once }) => once),
      signal: undefined,
      patient: false,
    });
  }

  #post(letter: Letter): Promise<void> {
    if (this.#closed) return Promise.reject(Object.assign(closedError(), { id: letter.id }));
    const outcome = this.#outbox.add(letter);
    this.pump();
    return outcome;
  }

  #write(pending: Pending, writer: Writer, line: Line): void {
    const { route: direct, notBefore } = pending.letter;
    // The delay is worked out at each write, so that time spent waiting for the broker counts towards it.
    const steps = notBefore === undefined ? 0 : stepsFor(notBefore - this.#options.now());
    const route = steps === 0 ? direct : this.#topology.delayed(direct, entryLevel(steps));
    if (!this.#declared.has(route)) {
      this.#hold(pending, route, line);
      return;
    }
    if (route.delayed) this.#upkeep.inspectSoon(route.bindings);
    try {
      writer.write(pending, route, steps === 0 ? route.routingKey : ladderKey(steps, route.queue.name));
    } catch (error) {
      this.#outbox.fail(pending, 'invalid_descriptor', `AMQP cannot carry it: ${messageOf(error)}`);
    }
  }

  #hold(pending: Pending, route: Route, line: Line): void {
    pending.state = 'held';
    const held = this.#held.get(route);
    if (held) held.push(pending);
    else void this.#declare(route, [pending], line);
  }

  async #declare(route: Route, held: Pending[], { declarer }: Line): Promise<void> {
    this.#held.set(route, held);
    try {
      await declarer.ensure(route.bindings, { afresh: true });
      this.#declared.add(route);
      if (route.delayed) this.#upkeep.keep(route.bindings);
    } catch (error) {
      const { code, message } = failedTo(`declare the queue "${route.queue.name}"`, error);
      for (const pending of held) {
        if (error instanceof Refusal || ++pending.bounces >= MAX_BOUNCES) this.#outbox.fail(pending, code, message);
      }
      if (!(error instanceof Refusal)) await backOff(held[0]?.bounces ?? 0, this.#link.closing);
    }
    this.#held.delete(route);
    this.#outbox.putBack(held);
    this.pump();
  }

  async #openWriter({ session }: Line): Promise<void> {
    if (this.#openingWriter) return;
    this.#openingWriter = true;
    try {
      this.#writer = new Writer(await session.confirmChannel(), {
        onVerdict: (write, verdict): void => this.#judge(write, verdict),
        listener: (): ReplyListener | undefined => this.listener,
        onEnd: (): void => {
          this.#writer = undefined;
          this.#pumpSoon();
        },
      });
    } catch {
      await backOff(1, this.#link.closing);
    }
    this.#openingWriter = false;
    this.pump();
  }

  #judge({ pending, route }: Write, verdict: Verdict): void {
    if (verdict.is === 'stored') this.#outbox.confirm(pending);
    else if (pending.state !== 'done') {
      pending.state = 'waiting';
      if (verdict.is === 'doubtful') pending.doubtful = true;
      if (verdict.is === 'refused') this.#outbox.fail(pending, verdict.code, verdict.cause);
      else if (verdict.is === 'unroutable') this.#bounce(pending, route);
      else if (verdict.is === 'declined') void this.#offerAgain(pending, route);
      else if (verdict.is === 'doubtful' && pending.letter.once) {
        this.#outbox.fail(pending, 'outcome_unknown', 'The connection or its AMQP channel was lost meanwhile.');
      } else this.#again.push(pending);
    }
    this.#pumpSoon();
  }

  #bounce(pending: Pending, route: Route): void {
    const way = `a way from the exchange "${route.exchange}" to the queue "${route.queue.name}"`;
    this.#declared.delete(route);
    if (!this.#options.declare) this.#outbox.fail(pending, 'not_found', undeclared(way).message);
    else if (++pending.bounces < MAX_BOUNCES) this.#again.push(pending);
    else this.#outbox.fail(pending, 'unavailable', `The broker keeps losing ${way}. Find out what deletes it.`);
  }

  /** A queue declines for a moment while it elects a leader, as it does just after another process has made it. */
  async #offerAgain(pending: Pending, route: Route): Promise<void> {
    const queue = route.delayed ? route.exchange : route.queue.name;
    pending.cause = `The queue "${queue}" refused it: it is full, or has no leader. Try again later.`;
    if (++pending.bounces >= MAX_BOUNCES) {
      this.#outbox.fail(pending, 'unavailable', pending.cause);
      return;
    }
    pending.state = 'held';
    await backOff(pending.bounces - 1, this.#link.closing);
    this.#again.push(pending);
    this.#pumpSoon();
  }

  /** Verdicts come in batches, and amqplib tells of a lost connection only after its channels. This waits for both. */
  #pumpSoon(): void {
    if (this.#pumpQueued) return;
    this.#pumpQueued = true;
    queueMicrotask(() => {
      this.#pumpQueued = false;
      this.pump();
    });
  }
}
