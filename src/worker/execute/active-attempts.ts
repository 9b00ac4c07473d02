import { Roster } from '../../util/in-flight-map.js';
import type { Attempt } from './attempt.js';
import { Tally } from '../../util/wait-group.js';

/** The attempts that run in one worker, and whether ordinary calls may join them. */
export class Floor {
  readonly attempts = new Roster<Attempt>();
  readonly running = new Tally();
  /** While a suspect needs the process to itself, no other call starts. */
  cleared = false;
  private readonly listeners: (() => void)[] = [];

  onReopen(listener: () => void): void {
    this.listeners.push(listener);
  }

  reopen(): void {
    this.cleared = false;
    for (const listener of this.listeners) listener();
  }
}
