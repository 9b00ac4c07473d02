import { MAX_TIMER } from '../call/duration.js';
import type { ReplyListener } from '../transport/transport.js';

/** How a wait for a reply ended: with its bytes, or why there will be none. */
export type Answer = Buffer | 'lost' | 'timeout' | 'aborted' | 'closed';

/** One wait for a reply. */
export interface Wait {
  readonly token: string;
  readonly answer: Promise<Answer>;
  /** The call is in its queue, so a reply that is lost from now on was this one's. */
  stored: boolean;
  end(answer: Answer): void;
}

/** Matches replies with those who wait for them. A token is never used twice, so a late reply reaches nobody. */
export class Replies implements ReplyListener {
  private readonly waits = new Map<string, Wait>();
  private tokens = 0;

  expect(ms: number, signals: readonly AbortSignal[]): Wait {
    const token = (this.tokens++).toString(36);
    let resolve: (answer: Answer) => void;
    const answer = new Promise<Answer>((settle) => (resolve = settle));
    const abort = (): void => {
      end('aborted');
    };
    const end = (how: Answer): void => {
      clearTimeout(timer);
      for (const signal of signals) signal.removeEventListener('abort', abort);
      this.waits.delete(token);
      resolve(how);
    };
    const timer = setTimeout(end, Math.min(ms, MAX_TIMER), 'timeout');
    for (const signal of signals) signal.addEventListener('abort', abort);
    const wait: Wait = { token, answer, stored: false, end };
    this.waits.set(token, wait);
    return wait;
  }

  onReply(token: string, body: Buffer): void {
    this.waits.get(token)?.end(body);
  }

  onLost(): void {
    for (const wait of this.waits.values()) if (wait.stored) wait.end('lost');
  }

  close(): void {
    for (const wait of this.waits.values()) wait.end('closed');
  }
}
