import type { ReplyListener } from '../../transport/transport.js';
import { InFlightMap } from '../../util/in-flight-map.js';
import { Wait } from '../../util/wait.js';

/** One wait for a reply. It ends with the reply's bytes, or with why there will be none. */
export class ReplyWait extends Wait<Buffer | 'lost' | 'closed'> {
  token = '';
  /** The call is in its queue, so its reply will not come if the reply channel is lost from now on. */
  stored = false;
}

/** Matches replies with those who wait for them. A token is never used twice, so a late reply reaches nobody. */
export class Replies implements ReplyListener {
  readonly #waits = new InFlightMap<string, ReplyWait>();
  #tokens = 0;

  expect(ms: number, signals: readonly AbortSignal[]): ReplyWait {
    const token = (this.#tokens++).toString(36);
    const wait = new ReplyWait(ms, signals, () => this.#waits.delete(token));
    wait.token = token;
    this.#waits.set(token, wait);
    return wait;
  }

  onReply(token: string, body: Buffer): void {
    this.#waits.get(token)?.end(body);
  }

  onLost(): void {
    for (const wait of this.#waits) if (wait.stored) wait.end('lost');
  }

  close(): void {
    for (const wait of this.#waits) wait.end('closed');
  }
}
