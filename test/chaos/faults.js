// A fault is `{ name, strike(scene) }`, where `strike` resolves to whether it really hit something. A track is
// `{ faults, rounds }`: they strike one after another, shuffled anew each round. The tracks of a run go on side by side.
import { setTimeout as sleep } from 'node:timers/promises';
import { waitFor } from '../support/wait.js';
import { dice } from './random.js';

/** A process is busy if it got a call through within this many milliseconds. */
const RECENT = 500;
const HEALING_LIMIT = 90_000;

/** Plays tracks of faults against a fleet, and counts those that struck while calls were flowing. */
export class Storm {
  /** How often each kind of fault has struck. */
  struck = new Map();
  #scene;
  #tracks;

  constructor(tracks, { fleet, journals, seed, calls, log }) {
    this.#tracks = tracks;
    this.#scene = { fleet, journals, seed, calls, log };
    for (const { name } of tracks.flatMap(({ faults }) => faults)) this.struck.set(name, 0);
  }

  /** Resolves once `calls` are accepted and every kind has struck, or as soon as it can after `signal` is aborted. */
  async rage(signal) {
    const enough = () => this.#scene.journals.accepted() >= this.#scene.calls;
    let broken = false;
    const over = () => broken || signal.aborted || (enough() && [...this.struck.values()].every(Boolean));
    const plays = this.#tracks.map((track, index) =>
      this.#play(track, dice(this.#scene.seed, `track ${index}`), over).catch((error) => {
        broken = true;
        throw error;
      }),
    );
    const failure = (await Promise.allSettled(plays)).find(({ status }) => status === 'rejected');
    if (failure) throw failure.reason;
  }

  async #play({ faults, rounds }, choices, over) {
    const { fleet, journals, calls, log } = this.#scene;
    const busy = (role) => fleet.members(role).filter(({ name }) => Date.now() - journals.progressOf(name) < RECENT);
    const flowing = async () => {
      const ready = () => over() || (busy('producer').length > 0 && busy('worker').length > 0);
      await waitFor(ready, { timeout: HEALING_LIMIT, interval: 100, what: 'calls to flow' });
      return !over();
    };
    // Faults are spaced by calls, or a slow machine would spend all its time on restarts.
    const spacing = calls / (rounds * faults.length + 1);
    for (let mark = spacing; ;) {
      for (const { name, strike } of choices.shuffle(faults)) {
        await sleep(choices.between(300, 1200));
        while (journals.accepted() < mark && !over()) await sleep(100);
        mark += spacing;
        if (!(await flowing())) return;
        log(`${name}, at ${journals.accepted()} accepted`);
        const hit = await strike({ fleet, journals, choices, busy, flowing });
        if (hit) this.struck.set(name, this.struck.get(name) + 1);
      }
    }
  }
}

/** SIGKILL for one busy producer or worker. */
export function kill(role) {
  return {
    name: `${role} killed`,
    async strike({ fleet, choices, busy }) {
      const victim = choices.pick(busy(role));
      return victim !== undefined && fleet.replace(victim);
    },
  };
}

/** SIGKILL for all of them at once. */
export const killAll = {
  name: 'all processes killed',
  async strike({ fleet }) {
    return (await Promise.all(fleet.members().map((member) => fleet.replace(member)))).every(Boolean);
  },
};

/** Resets every connection. */
export function cut(proxies, name = 'connections cut') {
  return { name, strike: () => sum(proxies, (proxy) => proxy.cut()) > 0 };
}

/** Refuses connections for longer than a send waits, so that sends are rejected. */
export function outage(proxies, duration) {
  return {
    name: 'broker unreachable',
    async strike() {
      const counts = await Promise.all(proxies.map((proxy) => proxy.refuse()));
      await sleep(duration);
      await Promise.all(proxies.map((proxy) => proxy.restore()));
      return counts.some(Boolean);
    },
  };
}

/** Silences every open connection for good. The track waits until each process has found that out by itself. */
export function halfOpen(proxies) {
  return {
    name: 'connections half-open',
    async strike({ fleet, journals }) {
      const swallowed = () => sum(proxies, (proxy) => proxy.swallowed);
      const before = swallowed();
      for (const proxy of proxies) proxy.blackHole();
      await Promise.all(proxies.map((proxy) => proxy.restore()));
      // A worker first finishes the calls that it holds.
      const quiet = Date.now() + 1000;
      const healed = () => fleet.members().every(({ name }) => journals.progressOf(name) > quiet);
      await waitFor(healed, { timeout: HEALING_LIMIT, interval: 100, what: 'every process to reconnect' });
      return swallowed() > before;
    },
  };
}

function sum(items, count) {
  return items.reduce((total, item) => total + count(item), 0);
}
