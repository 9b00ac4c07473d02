import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { Child } from '../support/processes.js';

/** The producers and workers of a run. Each has a name that is never used again, and a journal of that name. */
export class Fleet {
  /** A line for each process that ended in a way that nobody asked for. */
  accidents = [];
  #members = new Set();
  #started = { producer: 0, worker: 0 };
  #settings;
  #connectionFor;

  /** `settings` go to every process, and `connectionFor(n)` gives the bus options of the nth of a role. */
  constructor(settings, connectionFor) {
    this.#settings = settings;
    this.#connectionFor = connectionFor;
  }

  /** The living members, of one role or of both. */
  members(role) {
    return [...this.#members].filter((member) => role === undefined || member.role === role);
  }

  start(role) {
    const number = ++this.#started[role];
    const name = `${role}${number}`;
    const settings = JSON.stringify({ ...this.#settings, name, connection: this.#connectionFor(number) });
    const child = new Child(process.execPath, [join(import.meta.dirname, `${role}.js`), settings]);
    const member = { role, name, child };
    this.#members.add(member);
    void child.exited.then(({ code, signal, output }) => {
      writeFileSync(join(this.#settings.folder, `${name}.log`), output);
      if (this.#members.delete(member)) this.accidents.push(`${name} ended by itself with ${signal ?? code}`);
    });
  }

  /** Kills a member with SIGKILL and starts another. It resolves to whether that signal is what ended it. */
  async replace(member) {
    this.#members.delete(member);
    const { signal } = await member.child.kill();
    this.start(member.role);
    return signal === 'SIGKILL';
  }

  /** Asks the members of a role to finish what they have begun. */
  async stop(role) {
    const stopping = this.members(role).map(async (member) => {
      this.#members.delete(member);
      const { code, signal } = await member.child.stop({ grace: 45_000 });
      if (code !== 0) this.accidents.push(`${member.name} was asked to stop, and ended with ${signal ?? code}`);
    });
    await Promise.all(stopping);
  }

  async close() {
    const members = this.members();
    this.#members.clear();
    await Promise.all(members.map(({ child }) => child.kill()));
  }
}
